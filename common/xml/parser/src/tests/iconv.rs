//! Every character of every encoding, against GNU iconv. This is in the second tier.

use std::{
    io::Write,
    process::{Command, Stdio},
};

use crate::{charset::Charset, encoding::Decoder};

/// Each is a label of ours and of iconv's.
const SINGLE_BYTE: &str = "US-ASCII ISO-8859-1 ISO-8859-2 ISO-8859-3 ISO-8859-4 ISO-8859-5 \
    ISO-8859-6 ISO-8859-7 ISO-8859-8 ISO-8859-9 ISO-8859-10 ISO-8859-11 ISO-8859-13 ISO-8859-14 \
    ISO-8859-15 ISO-8859-16 TIS-620 windows-874 windows-1250 windows-1251 windows-1252 \
    windows-1253 windows-1254 windows-1255 windows-1256 windows-1257 windows-1258 KOI8-R KOI8-U \
    IBM866";
const MULTI_BYTE: &str = "Shift_JIS windows-31j CP932 EUC-JP ISO-2022-JP GB2312 GBK CP936 GB18030 \
    Big5 CP950 Big5-HKSCS EUC-KR CP949";

/// With `-c`, which leaves out what cannot be converted.
fn iconv(from: &str, to: &str, input: &[u8]) -> Vec<u8> {
    let mut command = Command::new("iconv");
    command.args(["-c", "-f", from, "-t", to]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::null()).spawn().expect("iconv is installed");
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input).unwrap());
        child.wait_with_output().unwrap().stdout
    })
}

/// What iconv reads each sequence as. The spaces are for an invalid one to swallow.
fn theirs(label: &str, sequences: &[Vec<u8>]) -> Vec<String> {
    let read = String::from_utf8(iconv(label, "UTF-8", &sequences.join(&b"    \n"[..]))).unwrap();
    let lines: Vec<_> = read.split('\n').map(|line| line.trim_end_matches(' ').into()).collect();
    assert_eq!(lines.len(), sequences.len(), "{label}");
    lines
}

fn ours(label: &str, bytes: &[u8]) -> Option<String> {
    let (mut decoder, mut text) = (Decoder::new(Charset::named(label).unwrap()), String::new());
    let stop = decoder.decode(bytes, &mut text).or_else(|| decoder.decode(&[], &mut text));
    stop.is_none().then_some(text)
}

fn every_character() -> impl Iterator<Item = char> {
    '!'..=char::MAX
}

/// All that iconv writes, and the pairs of bytes that it only reads.
fn longer_sequences(label: &str, lines: &str, singles: &[String]) -> Vec<Vec<u8>> {
    let written = iconv("UTF-8", label, lines.as_bytes());
    let written = written.split(|&byte| byte == b'\n').filter(|bytes| bytes.len() > 1);
    let pairs: Vec<_> =
        (0x81..=0xFE).flat_map(|lead| (0x40..=0xFE).map(move |trail| vec![lead, trail])).collect();
    let read = theirs(label, &pairs);
    let is_one = |text: &String| text.chars().count() == 1 && !singles.contains(text);
    let pairs = pairs.into_iter().zip(read).filter(|(_, text)| is_one(text)).map(|pair| pair.0);
    pairs.chain(written.map(<[u8]>::to_vec)).collect()
}

/// The differences that docs/input.md lists.
fn is_excused(label: &str, theirs: &str, ours: Option<&str>) -> bool {
    let is_multi_byte = MULTI_BYTE.split(' ').any(|each| each == label);
    match (theirs.chars().next(), ours) {
        (Some('\u{80}'..='\u{9F}'), None) => is_multi_byte,
        (Some('\u{E000}'..='\u{F8FF}'), _) => ["Big5", "CP950", "GB18030"].contains(&label),
        _ => false,
    }
}

#[test]
#[ignore = "needs GNU iconv"]
fn every_character_reads_as_iconv_reads_it() {
    let lines: String = every_character().flat_map(|character| [character, '\n']).collect();
    let mut differences = Vec::new();
    for label in SINGLE_BYTE.split(' ').chain(MULTI_BYTE.split(' ')) {
        let mut sequences: Vec<_> = (b'!'..=0xFF).map(|byte| vec![byte]).collect();
        let least = if MULTI_BYTE.split(' ').any(|each| each == label) {
            sequences.extend(longer_sequences(label, &lines, &theirs(label, &sequences)));
            6_000
        } else {
            90
        };
        let mut compared = 0;
        for (bytes, theirs) in sequences.iter().zip(theirs(label, &sequences)) {
            let ours = ours(label, bytes);
            compared += usize::from(!theirs.is_empty());
            if !theirs.is_empty()
                && ours.as_ref() != Some(&theirs)
                && !is_excused(label, &theirs, ours.as_deref())
            {
                differences.push(format!("{label} {bytes:02X?}: {ours:?}, not {theirs:?}"));
            }
        }
        assert!(compared > least, "{label} has only {compared} characters");
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));

    let text: String = every_character().collect();
    for label in ["UTF-8", "UTF-16LE", "UTF-16BE"] {
        let bytes = iconv("UTF-8", label, text.as_bytes());
        assert!(ours(label, &bytes).as_ref() == Some(&text), "{label}");
    }
}
