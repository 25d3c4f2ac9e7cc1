//! Turns a file's bytes into text, however its editor saved it.

/// The text with no byte-order mark and `\n` for each line ending. An error completes "the file ...".
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    verbatim(bytes).map(|text| with_line_feeds(&text))
}

pub(super) fn with_line_feeds(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The text with no byte-order mark, and its line endings as they are.
pub(super) fn verbatim(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = bytes[..error.utf8_error().valid_up_to()].split(|byte| *byte == b'\n').count();
            format!("is not UTF-8 in line {line}; save it as UTF-8, with any binary values in hexadecimal")
        })?,
    };
    if text.contains('\0') {
        return Err("has NUL bytes, as UTF-16 with no byte-order mark does; save it as UTF-8".into());
    }
    Ok(text.trim_start_matches('\u{feff}').into())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
    text.ok().filter(|_| odd.is_empty()).ok_or_else(|| "starts as UTF-16 and is not; save it as UTF-8".into())
}
