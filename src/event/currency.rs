//! The currencies of ISO 4217.

/// Sorted, each followed by a space.
const CODES: &str = "\
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP \
    BYN BZD CAD CDF CHF CLP CNY COP CRC CUC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP \
    GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES \
    KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR \
    MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB \
    RWF SAR SBD SCR SDG SEK SGD SHP SLE SLL SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY \
    TTD TWD TZS UAH UGX USD UYU UZS VED VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG ZWL ";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Currency(&'static str);

impl Currency {
    /// Reads a code in any case, or a symbol that stands for one currency.
    pub fn parse(text: &str) -> Option<Self> {
        let letters: [u8; 3] = match text {
            "€" => *b"EUR",
            "£" => *b"GBP",
            "₹" => *b"INR",
            "R$" => *b"BRL",
            "US$" => *b"USD",
            code => code.as_bytes().try_into().ok()?,
        };
        let [first, second, third] = letters.map(|character| character.to_ascii_uppercase());
        let index = CODES.as_bytes().as_chunks().0.binary_search(&[first, second, third, b' ']);
        index.ok().map(|index| Self(&CODES[index * 4..][..3]))
    }

    /// In upper case.
    pub fn code(self) -> &'static str {
        self.0
    }

    /// The number of digits in its minor unit.
    pub fn decimals(self) -> u32 {
        match self.0 {
            "BHD" | "IQD" | "JOD" | "KWD" | "LYD" | "OMR" | "TND" => 3,
            "BIF" | "CLP" | "DJF" | "GNF" | "ISK" | "JPY" | "KMF" | "KRW" | "PYG" | "RWF" => 0,
            "UGX" | "VND" | "VUV" | "XAF" | "XOF" | "XPF" => 0,
            _ => 2,
        }
    }

    /// Whether `1.234` in this currency may mean 1234.
    pub(super) fn uses_dot_as_thousands_separator(self) -> bool {
        const DOTTED: &str =
            "ARS BGN BOB BRL COP CRC CZK DKK EUR HUF IDR NOK PLN RON RSD SEK TRY UYU";
        self.decimals() == 0 || DOTTED.contains(self.0)
    }
}
