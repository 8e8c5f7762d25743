//! Meta's description of an app and its device, which Snapchat has adopted.

use crate::{
    event::{Event, Os},
    sinks::json::JsonObject,
};

/// Puts the members of `app_data` that the two share.
pub fn put(app_data: &mut JsonObject<'_>, event: &Event<'_>, os: Os) {
    let app = &event.app;
    let mut extinfo = [""; 16];
    extinfo[0] = match os {
        Os::Android => "a2",
        Os::Ios => "i2",
    };
    for (position, text) in [(1, &app.id), (2, &app.version), (4, &app.os_version)] {
        extinfo[position] = text.as_deref().unwrap_or_default();
    }
    // A device gives out its advertising id only when its owner allows tracking.
    app_data.put("advertiser_tracking_enabled", event.ids.device().is_some());
    app_data.put("extinfo", extinfo);
}
