//! A ZIP archive with no times and no attributes in it, so that equal contents give equal bytes.

/// The version that can extract it, no flags, the method deflate, and midnight of 1 January 1980.
const COMMON: [u16; 5] = [20, 0, 8, 0, 0x21];

fn shorts(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn long(value: usize) -> Option<[u8; 4]> {
    u32::try_from(value).ok().map(u32::to_le_bytes)
}

/// `None` if it would exceed the limits of the format.
pub fn zip(entries: &[(String, Vec<u8>)]) -> Option<Vec<u8>> {
    let (mut archive, mut directory) = (Vec::new(), Vec::new());
    for (name, content) in entries {
        let packed = miniz_oxide::deflate::compress_to_vec(content, 4);
        let (checksum, lengths) = (crc32fast::hash(content).to_le_bytes(), shorts(&[name.len().try_into().ok()?, 0]));
        let fields = [&shorts(&COMMON)[..], &checksum, &long(packed.len())?, &long(content.len())?, &lengths].concat();
        directory.extend(
            [b"PK\x01\x02", &shorts(&[20])[..], &fields, &[0; 10], &long(archive.len())?, name.as_bytes()].concat(),
        );
        archive.extend([b"PK\x03\x04", &fields[..], name.as_bytes(), &packed].concat());
    }
    let count = entries.len().try_into().ok()?;
    let end =
        [b"PK\x05\x06", &shorts(&[0, 0, count, count])[..], &long(directory.len())?, &long(archive.len())?, &[0; 2]]
            .concat();
    Some([archive, directory, end].concat())
}
