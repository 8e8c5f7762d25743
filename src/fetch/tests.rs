//! What a reply says, and what a failure proves, against servers on loopback.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering},
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use super::*;

// Frame types and error codes, from RFC 9113.
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;
const NO_ERROR: u32 = 0;
const INTERNAL_ERROR: u32 = 2;
const REFUSED_STREAM: u32 = 7;

async fn post(
    client: ClientBuilder,
    url: String,
    body: &str,
    timeout: Duration,
) -> Result<u16, FetchError> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let client = client.no_proxy().tls_certs_only([]).build().unwrap();
    let request = http::Request::post(url).body(body.into()).unwrap();
    let reply = fetch(&client, request, FetchLimits { timeout, max_reply_bytes: 100 }).await?;
    Ok(reply.status.as_u16())
}

#[tokio::test]
async fn a_timeout_is_unsent_during_the_handshake_and_unknown_after_it() {
    for body in ["{}", ""] {
        // The system completes each TCP connection, and nobody reads from it.
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let to =
            |scheme| post(client(), format!("{scheme}://{address}"), body, Duration::from_secs(2));
        let (tls, plain) = tokio::join!(to("https"), to("http"));
        assert!(matches!(tls, Err(FetchError::Connect(_))), "{tls:?}");
        assert!(matches!(plain, Err(FetchError::Timeout)), "{plain:?}");
    }
}

fn frame(kind: u8, flags: u8, stream: u32, words: &[u32]) -> Vec<u8> {
    let head = [0, 0, 4 * words.len() as u8, kind, flags];
    let words = [stream].into_iter().chain(words.iter().copied());
    head.into_iter().chain(words.flat_map(u32::to_be_bytes)).collect()
}

/// Answers each request of a connection with `answer(how many came before it, its stream)`.
async fn serve(
    mut socket: TcpStream,
    count: Arc<AtomicU32>,
    answer: fn(u32, u32) -> Vec<u8>,
) -> std::io::Result<()> {
    socket.read_exact(&mut [0; 24]).await?;
    socket.write_all(&frame(SETTINGS, 0, 0, &[])).await?;
    loop {
        let (len_and_kind, _flags) = (socket.read_u32().await?, socket.read_u8().await?);
        let stream = socket.read_u32().await?;
        socket.read_exact(&mut vec![0; len_and_kind as usize >> 8]).await?;
        if len_and_kind as u8 == HEADERS {
            let answer = answer(count.fetch_add(1, Ordering::Relaxed), stream);
            socket.write_all(&answer).await?;
            if answer[3] == GOAWAY {
                socket.shutdown().await?;
            }
        }
    }
}

/// The result, and how many requests the server saw.
async fn over_http_2(answer: fn(u32, u32) -> Vec<u8>) -> (Result<u16, FetchError>, u32) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let count = Arc::new(AtomicU32::new(0));
    let shared = Arc::clone(&count);
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(serve(socket, Arc::clone(&shared), answer));
        }
    });
    let result = post(client().http2_prior_knowledge(), url, "{}", Duration::from_mins(1)).await;
    (result, count.load(Ordering::Relaxed))
}

#[tokio::test]
async fn a_refused_stream_and_one_after_a_goaway_are_unsent() {
    let answers: [fn(u32, u32) -> Vec<u8>; 3] = [
        |_, stream| frame(RST_STREAM, 0, stream, &[REFUSED_STREAM]),
        |_, _| frame(GOAWAY, 0, 0, &[0, NO_ERROR]),
        |_, _| frame(GOAWAY, 0, 0, &[0, INTERNAL_ERROR]),
    ];
    for answer in answers {
        let ending = over_http_2(answer).await;
        assert!(matches!(ending, (Err(FetchError::Connect(_)), 1..=3)), "{ending:?}");
    }
}

#[tokio::test]
async fn a_stream_that_the_server_may_have_processed_is_unknown_and_not_repeated() {
    let answers: [fn(u32, u32) -> Vec<u8>; 3] = [
        |_, stream| frame(RST_STREAM, 0, stream, &[INTERNAL_ERROR]),
        |_, stream| frame(GOAWAY, 0, 0, &[stream, NO_ERROR]),
        |_, stream| frame(GOAWAY, 0, 0, &[stream, INTERNAL_ERROR]),
    ];
    for answer in answers {
        let ending = over_http_2(answer).await;
        assert!(matches!(ending, (Err(FetchError::ConnectionLost(_)), 1)), "{ending:?}");
    }
}

#[tokio::test]
async fn a_single_refusal_is_no_failure() {
    let ending = over_http_2(|num_earlier, stream| match num_earlier {
        0 => frame(RST_STREAM, 0, stream, &[REFUSED_STREAM]),
        // `:status: 200` is entry 8 of the static table. The flags end the head and the stream.
        _ => [&[0, 0, 1, HEADERS, 5], &stream.to_be_bytes()[..], &[0x88]].concat(),
    })
    .await;
    assert!(matches!(ending, (Ok(200), 2)), "{ending:?}");
}

#[test]
fn retry_after_is_read_as_seconds_or_as_a_date() {
    let now = "2026-12-21T09:00:00Z".parse().unwrap();
    for (text, expected) in [
        ("90", Some(90)),
        ("Mon, 21 Dec 2026 09:01:30 GMT", Some(90)),
        ("Mon, 21 Dec 2026 08:00:00 GMT", None),
        ("1e300", Some(u32::MAX.into())),
        ("-1", None),
        ("NaN", None),
        ("soon", None),
    ] {
        let headers = HeaderMap::from_iter([(RETRY_AFTER, text.parse().unwrap())]);
        let reply = Reply { headers, ..Reply::default() };
        assert_eq!(reply.retry_after(now), expected.map(Duration::from_secs), "{text}");
    }
}
