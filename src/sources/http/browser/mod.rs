//! What `browser: true` adds: the script for web pages, and the cookie that names their visitor.

pub mod script;
mod visitor_cookie;

pub use visitor_cookie::VisitorCookie;
