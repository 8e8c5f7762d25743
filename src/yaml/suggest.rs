//! Suggests the name that was probably meant.

/// Bounds the work: no name is this long.
const MAX_NAME_BYTES: usize = 128;

/// The closest of `names`, if it differs from `written` by a typo, or by words added at one end.
pub fn nearest<'a>(written: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if written.len() > MAX_NAME_BYTES {
        return None;
    }
    let written = written.to_lowercase();
    let candidates = names.into_iter().filter(|name| name.len() <= MAX_NAME_BYTES);
    let close = candidates.filter_map(|name| {
        let lower = name.to_lowercase();
        let distance = strsim::osa_distance(&written, &lower);
        let is_typo = distance <= (written.len().max(name.len()) / 3).max(1);
        let is_close = is_typo || is_part(&written, &lower) || is_part(&lower, &written);
        is_close.then_some((distance, name))
    });
    close.min_by_key(|&(distance, _)| distance).map(|(_, name)| name)
}

/// A "did you mean" suffix for a message, or an empty string.
pub fn did_you_mean(suggestion: Option<&str>) -> String {
    suggestion.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// Whether `part` is the first or last words of `whole`, as `timeout` is of `timeout_secs`.
fn is_part(part: &str, whole: &str) -> bool {
    whole.strip_prefix(part).is_some_and(|rest| rest.starts_with('_'))
        || whole.strip_suffix(part).is_some_and(|rest| rest.ends_with('_'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_only_what_is_close() {
        let names = ["access_token", "consent", "timeout", "web", "url"];
        for (written, expected) in [
            ("acess_token", Some("access_token")),
            ("accessToken", Some("access_token")),
            ("token", Some("access_token")),
            ("requre_consent", Some("consent")),
            ("timeout_secs", Some("timeout")),
            ("wbe", Some("web")),
            ("uri", Some("url")),
            ("buffer", None),
        ] {
            assert_eq!(nearest(written, names), expected, "{written}");
        }
    }
}
