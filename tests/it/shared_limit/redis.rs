//! A Redis server of one test's own, which can be stopped and started again at the same address.

use std::{net::SocketAddr, process::Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    net::{TcpSocket, TcpStream},
    process::{Child, Command},
};

use crate::support::{closed_port, eventually, tool};

pub const PASSWORD: &str = "hunter2-of-redis";

pub struct Redis {
    address: SocketAddr,
    server: Option<Child>,
    /// Holds the same port on 127.0.0.1, so that no other test is given it while this is stopped.
    _reservation: TcpSocket,
}

impl Redis {
    pub fn stopped() -> Self {
        let (reservation, reserved) = closed_port();
        let address = ([127, 0, 0, 2], reserved.port()).into();
        Self { address, server: None, _reservation: reservation }
    }

    pub async fn started() -> Self {
        let mut redis = Self::stopped();
        redis.start().await;
        redis
    }

    pub fn url(&self) -> String {
        format!("redis://:{PASSWORD}@{}", self.address)
    }

    pub async fn start(&mut self) {
        let server = Command::new(tool("bin/redis-server"))
            .args(["--bind", &self.address.ip().to_string()])
            .args(["--port", &self.address.port().to_string()])
            .args(["--requirepass", PASSWORD, "--save", ""])
            .stdout(Stdio::null())
            .kill_on_drop(true)
            .spawn();
        self.server = Some(server.expect("redis-server is not installed: use tests/run"));
        eventually("redis to listen", async || TcpStream::connect(self.address).await.ok()).await;
    }

    pub async fn stop(&mut self) {
        self.server.take().unwrap().kill().await.unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        let pid = self.server.as_ref().and_then(Child::id).unwrap();
        kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
    }
}
