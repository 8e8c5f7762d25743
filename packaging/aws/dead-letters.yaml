AWSTemplateFormatVersion: "2010-09-09"
Description: A bucket and a queue for postback's dead letters, with a policy to write them and one to replay them.

Parameters:
  ObjectRetentionDays:
    Description: How long a batch is kept. Its pointer is kept for 14 days, the most that SQS allows.
    Type: Number
    Default: 30
    MinValue: 14

Resources:
  Bucket:
    Type: AWS::S3::Bucket
    # Deleting the stack must not delete conversions that nobody has replayed.
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault:
              SSEAlgorithm: AES256
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      OwnershipControls:
        Rules:
          - ObjectOwnership: BucketOwnerEnforced
      LifecycleConfiguration:
        Rules:
          - Id: ExpireDeadLetters
            Status: Enabled
            ExpirationInDays: !Ref ObjectRetentionDays

  # No redrive policy: a replay receives messages that it does not delete, which raises their receive count.
  Queue:
    Type: AWS::SQS::Queue
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      MessageRetentionPeriod: 1209600
      VisibilityTimeout: 60
      SqsManagedSseEnabled: true

  WriterPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: For postback run. It cannot read or delete a dead letter.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: WriteBatches
            Effect: Allow
            Action: [s3:PutObject]
            Resource: !Sub ${Bucket.Arn}/*
          - Sid: WritePointers
            Effect: Allow
            Action: [sqs:SendMessage, sqs:GetQueueAttributes]
            Resource: !GetAtt Queue.Arn
          - Sid: CheckOnline
            Effect: Allow
            Action: [s3:ListBucket]
            Resource: !GetAtt Bucket.Arn

  ReplayerPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: For postback dlq replay. It also writes, because a batch can fail again.
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: ReadAndWriteBatches
            Effect: Allow
            Action: [s3:GetObject, s3:PutObject]
            Resource: !Sub ${Bucket.Arn}/*
          - Sid: TellExpiredFromDenied
            Effect: Allow
            Action: [s3:ListBucket]
            Resource: !GetAtt Bucket.Arn
          - Sid: WorkTheQueue
            Effect: Allow
            Action:
              - sqs:ReceiveMessage
              - sqs:ChangeMessageVisibility
              - sqs:DeleteMessage
              - sqs:SendMessage
              - sqs:GetQueueAttributes
            Resource: !GetAtt Queue.Arn

Outputs:
  Bucket:
    Description: The value of dlq.bucket, or of DLQ_S3_BUCKET.
    Value: !Ref Bucket
  QueueUrl:
    Description: The value of dlq.queue_url, or of DLQ_SQS_QUEUE_URL.
    Value: !Ref Queue
  WriterPolicyArn:
    Description: Attach it to the role or the user that runs postback.
    Value: !Ref WriterPolicy
  ReplayerPolicyArn:
    Description: Attach it to the role or the user that replays.
    Value: !Ref ReplayerPolicy
