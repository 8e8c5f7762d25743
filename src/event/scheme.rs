//! Tells an absolute URL from a path, without the cost of parsing it.

pub(super) fn has_scheme(url: &str) -> bool {
    url.split_once(':').is_some_and(|(scheme, rest)| {
        let is_of_scheme = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
        !scheme.is_empty()
            && scheme.bytes().all(is_of_scheme)
            && rest.len() > 2
            && rest.starts_with("//")
    })
}
