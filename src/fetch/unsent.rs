//! Proof that a request which failed was not processed, so that it is safe to send again.

use std::{
    convert::Infallible,
    error::Error,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::{Body, Frame, SizeHint};

/// Tells whether a connection ever took up a request. The client has one error for a timeout during
/// the handshake and for one after the request has left.
#[derive(Default)]
pub struct BodyWatch(Arc<AtomicBool>);

struct WatchedBody {
    bytes: Full<Bytes>,
    is_touched: Arc<AtomicBool>,
}

impl BodyWatch {
    pub fn wrap(&self, bytes: Bytes) -> reqwest::Body {
        reqwest::Body::wrap(WatchedBody { bytes: bytes.into(), is_touched: Arc::clone(&self.0) })
    }

    /// False while the body still exists, because a connection could yet send it.
    pub fn was_dropped_unsent(self) -> bool {
        Arc::into_inner(self.0).is_some_and(|is_touched| !is_touched.into_inner())
    }
}

impl Body for WatchedBody {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.is_touched.store(true, Ordering::Relaxed);
        Pin::new(&mut self.bytes).poll_frame(context)
    }

    /// A connection asks this before it writes the head, which is all of a request with no body.
    fn is_end_stream(&self) -> bool {
        self.is_touched.store(true, Ordering::Relaxed);
        self.bytes.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.bytes.size_hint()
    }
}

/// Whether an HTTP/2 server said that it did not process the request (RFC 9113, section 8.7). `h2`
/// gives a GOAWAY only to the streams after the last one that the server may have processed.
pub fn is_refused_unprocessed(error: &reqwest::Error) -> bool {
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    causes.filter_map(|cause| cause.downcast_ref::<h2::Error>()).any(|cause| {
        let is_refused_stream = cause.reason() == Some(h2::Reason::REFUSED_STREAM);
        cause.is_remote() && (cause.is_go_away() || is_refused_stream)
    })
}
