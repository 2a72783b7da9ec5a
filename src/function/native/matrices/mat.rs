//! MATLAB's MAT-files: level 4, and level 5, which its versions 6 and 7 write. Both store matrices by columns.

use std::borrow::Cow;

use super::Matrix;
use crate::function::native::system::LARGEST_FILE;

const HEADER: usize = 128;
/// Types of data elements.
const INT8: u32 = 1;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// Classes of arrays, and the flag of a complex one.
const STRUCT_CLASS: u32 = 2;
const DOUBLE_CLASS: u32 = 6;
const LAST_NUMERIC_CLASS: u32 = 15;
const COMPLEX: u32 = 0x800;

type Read<T> = Result<T, String>;

fn damaged() -> String {
    "it is damaged, or no MAT-file".into()
}

fn not_real(name: &str) -> String {
    format!("`{name}` is not a real matrix")
}

/// A name without the zeros that pad it.
fn unpadded(name: &[u8]) -> &[u8] {
    name.split(|&byte| byte == 0).next().unwrap_or(name)
}

/// The bytes that are yet to be read.
#[derive(Clone, Copy)]
struct Cursor<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

impl Cursor<'_> {
    fn take(&mut self, count: usize) -> Read<Self> {
        let bytes = self.bytes.split_off(..count).ok_or_else(damaged)?;
        Ok(Self { bytes, ..*self })
    }

    /// The next bytes, with the least significant first.
    fn little<const N: usize>(&mut self) -> Read<[u8; N]> {
        let mut bytes: [u8; N] = self.take(N)?.bytes.try_into().map_err(|_| damaged())?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn word(&mut self) -> Read<u32> {
        self.little().map(u32::from_le_bytes)
    }

    /// A number of one of the data types of level 5.
    fn number(&mut self, ty: u32) -> Read<f64> {
        Ok(match ty {
            INT8 => i8::from_le_bytes(self.little()?).into(),
            2 => u8::from_le_bytes(self.little()?).into(),
            3 => i16::from_le_bytes(self.little()?).into(),
            4 => u16::from_le_bytes(self.little()?).into(),
            INT32 => i32::from_le_bytes(self.little()?).into(),
            UINT32 => self.word()?.into(),
            7 => f32::from_le_bytes(self.little()?).into(),
            DOUBLE => f64::from_le_bytes(self.little()?),
            12 => i64::from_le_bytes(self.little()?) as f64,
            13 => u64::from_le_bytes(self.little()?) as f64,
            _ => return Err(damaged()),
        })
    }

    fn matrix(mut self, ty: u32, rows: usize, columns: usize) -> Read<Matrix> {
        let entries = (0..rows.saturating_mul(columns)).map(|_| self.number(ty)).collect::<Read<_>>()?;
        Ok(Matrix { rows: columns, columns: rows, entries }.transposed())
    }

    /// The type and the content of a data element of level 5.
    fn element(&mut self) -> Read<(u32, Self)> {
        let tag = self.word()?;
        if tag >> 16 != 0 {
            return Ok((tag & 0xffff, self.take(4)?.take(tag as usize >> 16)?));
        }
        let length = self.word()? as usize;
        let content = self.take(length)?;
        if tag != COMPRESSED {
            self.take((length.next_multiple_of(8) - length).min(self.bytes.len()))?;
        }
        Ok((tag, content))
    }
}

/// An array of level 5, read up to its data.
struct Array<'a> {
    flags: u32,
    sizes: Cursor<'a>,
    name: &'a [u8],
    data: Cursor<'a>,
}

impl<'a> Array<'a> {
    fn new(mut data: Cursor<'a>) -> Read<Self> {
        Ok(Self { flags: data.element()?.1.word()?, sizes: data.element()?.1, name: data.element()?.1.bytes, data })
    }

    fn field(mut self, name: &str) -> Read<Option<Self>> {
        if self.flags & 0xff != STRUCT_CLASS {
            return Ok(None);
        }
        let width = self.data.element()?.1.word()?.max(1) as usize;
        for field in self.data.element()?.1.bytes.chunks(width) {
            let content = self.data.element()?.1;
            if unpadded(field) == name.as_bytes() {
                return Self::new(content).map(Some);
            }
        }
        Ok(None)
    }

    fn matrix(mut self, name: &str) -> Read<Matrix> {
        let is_real = (DOUBLE_CLASS..=LAST_NUMERIC_CLASS).contains(&(self.flags & 0xff)) && self.flags & COMPLEX == 0;
        if !is_real || self.sizes.bytes.len() != 8 {
            return Err(not_real(name));
        }
        let (ty, entries) = self.data.element()?;
        entries.matrix(ty, self.sizes.word()? as usize, self.sizes.word()? as usize)
    }
}

/// A variable of level 4.
struct OldVariable<'a> {
    name: &'a [u8],
    /// `None` unless it is a real matrix.
    ty: Option<u32>,
    sizes: [usize; 2],
    data: Cursor<'a>,
}

impl<'a> OldVariable<'a> {
    fn next(file: &mut Cursor<'a>) -> Read<Self> {
        // The decimal digits of the first word are the byte order, zero, the precision and the kind of matrix.
        file.is_big_endian = Cursor { is_big_endian: false, ..*file }.word()? >= 1000;
        let [code, rows, columns, imaginary, name] = [(); 5].map(|()| file.word().map(|word| word as usize));
        let (code, sizes, parts) = (code?, [rows?, columns?], if imaginary? == 0 { 1 } else { 2 });
        let precisions = [(DOUBLE, 8), (7, 4), (INT32, 4), (3, 2), (4, 2), (2, 1)];
        let &(ty, width) = precisions.get(code % 1000 / 10).filter(|_| code < 2000).ok_or_else(damaged)?;
        let name = unpadded(file.take(name?)?.bytes);
        let data = file.take(sizes[0].saturating_mul(sizes[1]).saturating_mul(width * parts))?;
        Ok(Self { name, ty: (code % 10 == 0 && parts == 1).then_some(ty), sizes, data })
    }
}

/// The variables of a file, and whether it is of level 5.
fn open(bytes: &[u8]) -> Read<(Cursor<'_>, bool)> {
    // A file of level 5 begins with text.
    if bytes.iter().take(4).any(|&byte| byte == 0) {
        return Ok((Cursor { bytes, is_big_endian: false }, false));
    }
    let is_big_endian = match bytes.get(HEADER - 4..HEADER) {
        Some(b"\x00\x01IM") => false,
        Some(b"\x01\x00MI") => true,
        Some(b"\x00\x02IM" | b"\x02\x00MI") => return Err("daec does not read version 7.3; save it with `-v7`".into()),
        _ => return Err(damaged()),
    };
    Ok((Cursor { bytes: &bytes[HEADER..], is_big_endian }, true))
}

/// The content of the next array in a file of level 5.
fn next_array<'a>(file: &mut Cursor<'a>) -> Read<Cow<'a, [u8]>> {
    match file.element()? {
        (MATRIX, content) => Ok(content.bytes.into()),
        (COMPRESSED, packed) => {
            let bytes = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(packed.bytes, LARGEST_FILE);
            let bytes = bytes.map_err(|_| "a compressed variable is damaged or too large")?;
            Ok(Cursor { bytes: &bytes, ..packed }.element()?.1.bytes.to_vec().into())
        }
        _ => Err(damaged()),
    }
}

/// The matrix `name`, which may be a field of a struct, as in `s.table`.
pub fn read(bytes: &[u8], name: &str) -> Read<Matrix> {
    let (mut file, is_level_5) = open(bytes)?;
    let missing = || format!("it has no variable `{name}`");
    while !file.bytes.is_empty() {
        if is_level_5 {
            let (content, mut path) = (next_array(&mut file)?, name.split('.'));
            let array = Array::new(Cursor { bytes: &content, ..file })?;
            if path.next().is_some_and(|first| first.as_bytes() == array.name) {
                return path.try_fold(array, |array, field| array.field(field)?.ok_or_else(missing))?.matrix(name);
            }
        } else {
            let OldVariable { name: found, ty, sizes, data } = OldVariable::next(&mut file)?;
            if found == name.as_bytes() {
                return data.matrix(ty.ok_or_else(|| not_real(name))?, sizes[0], sizes[1]);
            }
        }
    }
    Err(missing())
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn element(ty: u32, content: &[u8]) -> Vec<u8> {
    let mut bytes = [&words(&[ty, content.len() as u32]), content].concat();
    if ty != COMPRESSED {
        bytes.resize(bytes.len().next_multiple_of(8), 0);
    }
    bytes
}

/// A file with `matrix` and the other variables of the file `earlier`, whose level it keeps unless that is empty.
pub fn write(earlier: &[u8], name: &str, matrix: &Matrix, version: &str) -> Read<Vec<u8>> {
    if !matches!(version, "4" | "6" | "7") {
        return Err(format!("daec writes the versions 4, 6 and 7 of MAT-files, not `{version}`"));
    }
    let (mut file, is_level_5) = if earlier.is_empty() {
        (Cursor { bytes: earlier, is_big_endian: false }, version != "4")
    } else {
        open(earlier)?
    };
    if file.is_big_endian {
        return Err("daec does not append to a big-endian file".into());
    }
    let mut bytes = Vec::new();
    if is_level_5 {
        bytes = [format!("{:116}", "MATLAB 5.0 MAT-file").as_bytes(), &[0; 8], b"\x00\x01IM"].concat();
    }
    while !file.bytes.is_empty() {
        let rest = file.bytes;
        let is_replaced = match is_level_5 {
            true => Array::new(Cursor { bytes: &next_array(&mut file)?, ..file })?.name == name.as_bytes(),
            false => OldVariable::next(&mut file)?.name == name.as_bytes(),
        };
        if !is_replaced {
            bytes.extend(&rest[..rest.len() - file.bytes.len()]);
        }
    }
    let (rows, columns) = (matrix.rows as u32, matrix.columns as u32);
    let data: Vec<u8> = matrix.transposed().entries.iter().flat_map(|entry| entry.to_le_bytes()).collect();
    if !is_level_5 {
        return Ok(
            [&bytes, &words(&[0, rows, columns, 0, name.len() as u32 + 1]), name.as_bytes(), &[0], &data].concat()
        );
    }
    let (flags, sizes) = (element(UINT32, &words(&[DOUBLE_CLASS, 0])), element(INT32, &words(&[rows, columns])));
    let mut array = element(MATRIX, &[flags, sizes, element(INT8, name.as_bytes()), element(DOUBLE, &data)].concat());
    if version == "7" {
        array = element(COMPRESSED, &miniz_oxide::deflate::compress_to_vec_zlib(&array, 6));
    }
    Ok([bytes, array].concat())
}
