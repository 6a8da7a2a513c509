//! The encodings that labels name.
//!
//! encoding_rs follows the web, which reads many labels as the Windows code page that is nearest.
//! XML means the standard that a label names, as iconv does.

use encoding_rs::{
    BIG5, EUC_JP, EUC_KR, Encoding, GB18030, GBK, ISO_2022_JP, KOI8_U, SHIFT_JIS, UTF_8, UTF_16BE,
    UTF_16LE, WINDOWS_874, WINDOWS_1252, WINDOWS_1254, X_USER_DEFINED,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Charset {
    Web(&'static Encoding),
    /// The ISO 8859 part that this code page extends: bytes 0x80 to 0x9F are control characters.
    Iso(&'static Encoding),
    /// The web's encoding, but for these characters.
    Corrected(&'static Encoding, Corrections),
    Ascii,
    /// UTF-16 in whichever byte order the file shows.
    Utf16,
}

/// Each character that the web's table gives, with the one that the standard has in its place.
pub(crate) type Corrections = &'static [(char, char)];

/// JIS X 0201 has the yen sign and the overline where ASCII has the backslash and the tilde. The
/// rest are of JIS X 0208.
const SHIFT_JIS_CHARACTERS: Corrections = &[
    ('\\', '\u{A5}'),
    ('~', '\u{203E}'),
    ('\u{FF5E}', '\u{301C}'),
    ('\u{2225}', '\u{2016}'),
    ('\u{FF0D}', '\u{2212}'),
    ('\u{FFE0}', '\u{A2}'),
    ('\u{FFE1}', '\u{A3}'),
    ('\u{FFE2}', '\u{AC}'),
];
const JIS_X_0208: Corrections = SHIFT_JIS_CHARACTERS.split_at(2).1;
const GB_2312: Corrections = &[('\u{B7}', '\u{30FB}'), ('\u{2014}', '\u{2015}')];
/// These were for private use until Unicode had them.
const GB_18030: Corrections = &[
    ('\u{E816}', '\u{20087}'),
    ('\u{E817}', '\u{20089}'),
    ('\u{E818}', '\u{200CC}'),
    ('\u{E831}', '\u{215D7}'),
    ('\u{E83B}', '\u{2298F}'),
    ('\u{E855}', '\u{241FE}'),
];
const BIG5_SHADE: Corrections = &[('\u{FFED}', '\u{2593}')];
const BIG5_HKSCS: Corrections = &[
    ('\u{2027}', '\u{2022}'),
    ('\u{FE51}', '\u{FF64}'),
    ('\u{AF}', '\u{203E}'),
    ('\u{FF5E}', '\u{223C}'),
    ('\u{2295}', '\u{2641}'),
    ('\u{2299}', '\u{2609}'),
    ('\u{2215}', '\u{FF0F}'),
    ('\u{FE68}', '\u{FF3C}'),
    ('\u{FFE5}', '\u{A5}'),
    ('\u{FFE0}', '\u{A2}'),
    ('\u{FFE1}', '\u{A3}'),
];
/// The web's KOI8-U has two Belarusian letters in the place of lines.
const KOI8_U_LINES: Corrections = &[('\u{45E}', '\u{255D}'), ('\u{40E}', '\u{256C}')];

impl Charset {
    pub fn named(label: &str) -> Option<Self> {
        if label.eq_ignore_ascii_case("utf-8") {
            return Some(Self::Web(UTF_8));
        }
        let label = label.trim().to_ascii_lowercase();
        Some(match label.as_str() {
            "us-ascii" | "ascii" | "ansi_x3.4-1968" | "iso646-us" => Self::Ascii,
            "utf-16" | "utf16" | "ucs-2" | "iso-10646-ucs-2" | "unicode" | "csunicode" => {
                Self::Utf16
            }
            "latin-1" => Self::Iso(WINDOWS_1252),
            "cp874" => Self::Web(WINDOWS_874),
            "cp932" | "windows-932" | "ms932" | "windows-31j" | "cswindows31j" => {
                Self::Web(SHIFT_JIS)
            }
            "cp51932" => Self::Web(EUC_JP),
            "cp50220" | "cp50221" => Self::Web(ISO_2022_JP),
            "eucjp" => Self::Corrected(EUC_JP, JIS_X_0208),
            "cp936" | "windows-936" => Self::Web(GBK),
            "gb2312" | "csgb2312" | "euc-cn" => Self::Corrected(GBK, GB_2312),
            "cp949" => Self::Web(EUC_KR),
            "cp950" | "windows-950" => Self::Corrected(BIG5, BIG5_SHADE),
            "big5-hkscs" => Self::Corrected(BIG5, BIG5_HKSCS),
            "koi8-ru" => Self::Web(KOI8_U),
            _ => Self::of_web_label(&label)?,
        })
    }

    fn of_web_label(label: &str) -> Option<Self> {
        let encoding = Encoding::for_label_no_replacement(label.as_bytes())
            .filter(|&found| found != X_USER_DEFINED)?;
        let stands_in = [(WINDOWS_1252, "1252"), (WINDOWS_1254, "1254"), (WINDOWS_874, "874")]
            .iter()
            .any(|&(page, number)| encoding == page && !label.ends_with(number));
        let corrected = [
            (SHIFT_JIS, SHIFT_JIS_CHARACTERS),
            (EUC_JP, JIS_X_0208),
            (ISO_2022_JP, JIS_X_0208),
            (GB18030, GB_18030),
            (BIG5, BIG5_SHADE),
            (KOI8_U, KOI8_U_LINES),
        ];
        Some(match corrected.iter().find(|entry| entry.0 == encoding) {
            Some(&(_, corrections)) => Self::Corrected(encoding, corrections),
            None if stands_in => Self::Iso(encoding),
            None => Self::Web(encoding),
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Web(encoding) | Self::Corrected(encoding, _) => encoding.name(),
            Self::Iso(page) if page == WINDOWS_1252 => "ISO-8859-1",
            Self::Iso(page) if page == WINDOWS_1254 => "ISO-8859-9",
            Self::Iso(_) => "ISO-8859-11",
            Self::Ascii => "US-ASCII",
            Self::Utf16 => "UTF-16",
        }
    }

    pub fn is_utf16(self) -> bool {
        [Self::Utf16, Self::Web(UTF_16LE), Self::Web(UTF_16BE)].contains(&self)
    }
}
