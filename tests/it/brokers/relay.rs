//! A TCP proxy in front of a broker, which a test can stop or use to terminate TLS.

use std::net::SocketAddr;

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    task::JoinSet,
};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

/// Makes `target` reachable at `address` until the handle is dropped.
pub async fn relay(
    address: SocketAddr,
    target: &str,
    tls: Option<TlsAcceptor>,
) -> AbortOnDropHandle<()> {
    let listener = TcpListener::bind(address).await.unwrap();
    let target: SocketAddr = target.parse().unwrap();
    AbortOnDropHandle::new(tokio::spawn(async move {
        let mut connections = JoinSet::new();
        while let Ok((mut client, _)) = listener.accept().await {
            let tls = tls.clone();
            connections.spawn(async move {
                let mut server = TcpStream::connect(target).await?;
                match tls {
                    Some(tls) => {
                        copy_bidirectional(&mut tls.accept(client).await?, &mut server).await
                    }
                    None => copy_bidirectional(&mut client, &mut server).await,
                }
            });
        }
    }))
}
