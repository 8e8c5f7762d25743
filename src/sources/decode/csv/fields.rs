//! The event fields that a column can fill, and the names that exports give them.

use unicode_normalization::UnicodeNormalization;

use super::CsvConfig;
use crate::yaml::{did_you_mean, nearest};

pub const IGNORE: &str = "ignore";
pub const EVENT_NAME: &str = "event_name";
pub const EVENT_TIME: &str = "event_time";
pub const VALUE: &str = "value";
pub const CURRENCY: &str = "currency";
pub const CONSENT: &str = "consent";
/// Columns that may date something other than the conversion, and so never stand in for another.
const LAST_RESORTS: [&str; 2] = ["closedate", "createdat"];
const PROPERTY_PREFIX: &str = "properties.";

/// How a cell is read, which is mostly undoing what a spreadsheet did to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Text,
    /// Text that a spreadsheet takes for a number when it has only digits.
    Code,
    Time,
    Date,
    Amount,
    /// An answer that counts only when it is not a yes.
    Refusal,
}
use Kind::{Amount, Code, Date, Refusal, Text, Time};

/// A column fills a field if it is named by the field's path or by one of these names. Of several
/// such columns, the one whose name comes first wins.
const FIELDS: &[(&str, Kind, &[&str])] = &[
    ("event_id", Code, &["conversionid"]),
    (EVENT_NAME, Text, &["conversionname", "conversionaction", "event", "eventtype", "goalname"]),
    (
        EVENT_TIME,
        Time,
        &[
            "conversiontime",
            "conversiondatetime",
            "timestamp",
            "datetime",
            "eventdate",
            "conversiondate",
            "orderdate",
            "purchasedate",
            "date",
            "transactiondate",
            "ordertime",
            "time",
            "closedate",
            "createdat",
        ],
    ),
    ("action_source", Text, &[]),
    ("url", Text, &["eventsourceurl", "pageurl"]),
    ("referrer", Text, &["referer"]),
    ("order_id", Code, &["transactionid", "ordernumber", "orderno", "order"]),
    (VALUE, Amount, &["conversionvalue", "ordervalue", "ordertotal", "revenue", "total", "amount"]),
    (CURRENCY, Text, &["conversioncurrency", "conversioncurrencycode", "currencycode"]),
    ("items.id", Code, &["itemid", "sku", "productid"]),
    ("items.name", Text, &["itemname", "productname"]),
    ("items.category", Text, &["itemcategory", "productcategory"]),
    ("items.brand", Text, &["itembrand"]),
    ("items.price", Amount, &["itemprice", "unitprice"]),
    ("items.quantity", Amount, &["itemquantity", "quantity", "qty"]),
    (
        "user.email",
        Text,
        &["email", "emailaddress", "customeremail", "hashedemail", "hashedemailaddress"],
    ),
    (
        "user.phone",
        Code,
        &[
            "phone",
            "phonenumber",
            "customerphone",
            "telephone",
            "mobile",
            "mobilephone",
            "hashedphone",
            "hashedphonenumber",
        ],
    ),
    ("user.first_name", Text, &["firstname", "givenname"]),
    ("user.last_name", Text, &["lastname", "surname", "familyname"]),
    ("user.city", Text, &["city", "town"]),
    ("user.state", Text, &["state", "province", "stateprovince"]),
    ("user.zip", Code, &["zip", "zipcode", "postalcode", "postcode", "zippostalcode"]),
    ("user.country", Text, &["countrycode", "country"]),
    ("user.birth_date", Date, &["birthdate", "dateofbirth", "birthday", "dob"]),
    ("user.gender", Text, &["gender"]),
    ("user.external_id", Code, &["externalid", "customerid", "userid"]),
    ("user.ip", Text, &["ip", "ipaddress", "useripaddress"]),
    ("user.user_agent", Text, &["useragent"]),
    ("ids.fbp", Text, &["fbp"]),
    ("ids.fbc", Text, &["fbc"]),
    ("ids.fbclid", Text, &["fbclid", "facebookclickid"]),
    ("ids.gclid", Text, &["gclid", "googleclickid"]),
    ("ids.gbraid", Text, &["gbraid"]),
    ("ids.wbraid", Text, &["wbraid"]),
    ("ids.dclid", Text, &["dclid"]),
    ("ids.match_id", Code, &["matchid"]),
    ("ids.msclkid", Text, &["msclkid", "microsoftclickid"]),
    ("ids.ttclid", Text, &["ttclid", "tiktokclickid"]),
    ("ids.ttp", Text, &["ttp"]),
    ("ids.epik", Text, &["epik"]),
    ("ids.sc_click_id", Text, &["scclickid"]),
    ("ids.sc_cookie1", Text, &["sccookie1"]),
    ("ids.rdt_cid", Code, &["rdtcid"]),
    ("ids.rdt_uuid", Text, &["rdtuuid"]),
    ("ids.li_fat_id", Text, &["lifatid"]),
    ("ids.ga_client_id", Code, &["gaclientid"]),
    ("ids.ga_session_id", Code, &["gasessionid"]),
    ("ids.idfa", Text, &["idfa"]),
    ("ids.gaid", Text, &["gaid"]),
    ("app.id", Code, &[]),
    ("app.name", Text, &[]),
    ("app.version", Text, &[]),
    ("app.os", Text, &[]),
    ("app.os_version", Text, &[]),
    (CONSENT, Text, &[]),
    ("consent.ad_user_data", Text, &["aduserdata", "aduserdataconsent"]),
    ("consent.marketing", Refusal, &["marketingconsent"]),
    ("consent.ad_storage", Text, &["adstorage"]),
    ("consent.ad_personalization", Text, &["adpersonalization", "adpersonalizationconsent"]),
    ("consent.analytics", Text, &["analyticsconsent", "analyticsstorage"]),
    ("consent.limited_data_use", Text, &["limiteddatause"]),
];

/// The field that one column fills.
#[derive(Debug, PartialEq)]
pub struct Field {
    pub path: String,
    pub kind: Kind,
    /// The lower, the surer. It is zero for a column in the `columns` setting.
    pub rank: usize,
}

impl Field {
    pub fn of(column: &str, config: &CsvConfig) -> Option<Self> {
        if let Some(path) = config.path_of(column) {
            return Some(Self { path: path.into(), kind: kind_of(path)?, rank: 0 });
        }
        if let Some((prefix, name)) = column.split_at_checked(PROPERTY_PREFIX.len())
            && prefix.eq_ignore_ascii_case(PROPERTY_PREFIX)
        {
            let path = format!("{PROPERTY_PREFIX}{name}");
            return Some(Self { kind: kind_of(&path)?, path, rank: 1 });
        }
        let key = key(column);
        FIELDS.iter().find_map(|&(path, kind, names)| {
            let is_path = path.bytes().filter(u8::is_ascii_alphanumeric).eq(key.bytes());
            let rank = if is_path { 1 } else { 2 + names.iter().position(|name| *name == key)? };
            Some(Self { path: path.into(), kind, rank })
        })
    }

    /// Whether a second column may stand in where the first is empty, as a mobile number can.
    pub fn takes_several_columns(&self, column: &str) -> bool {
        let is_time = self.kind == Time && !LAST_RESORTS.contains(&&*key(column));
        self.rank == 0 || is_time || self.is_contact()
    }

    /// Whether this column makes its row a header even if no other is known.
    pub fn is_telling(&self) -> bool {
        self.rank == 0 || (self.rank == 1 && self.path == EVENT_NAME)
    }

    pub fn is_contact(&self) -> bool {
        matches!(self.path.as_str(), "user.email" | "user.phone")
    }
}

/// A name without its case, spacing and punctuation.
pub fn key(name: &str) -> String {
    name.nfkc().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn kind_of(path: &str) -> Option<Kind> {
    match path.strip_prefix(PROPERTY_PREFIX) {
        Some(name) => (!name.is_empty()).then_some(Text),
        None => FIELDS.iter().find(|field| field.0 == path).map(|field| field.1),
    }
}

pub fn unknown_path(path: &str) -> String {
    let hint = match Field::of(path, &CsvConfig::default()) {
        Some(field) => did_you_mean(Some(&field.path)),
        None => did_you_mean(nearest(path, FIELDS.iter().map(|field| field.0))),
    };
    format!("expected an event field such as `value` or `user.email`, or `{IGNORE}`{hint}")
}
