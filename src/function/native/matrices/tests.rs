use super::super::testing::{arguments, call, outputs_of};
use super::*;
use crate::linalg::Random;

fn example() -> Matrix {
    Matrix { rows: 2, columns: 3, entries: vec![1.0, 2.0, 3.0, -4.0, 5.0, 6.0] }
}

fn read_text(file: &str, content: &str, csv: Csv) -> Result<Matrix, String> {
    let (folder, mut context) = (tempfile::tempdir().unwrap(), Context::default());
    let path = folder.path().join(file);
    std::fs::write(&path, content).unwrap();
    let matrix = read(path.to_str().unwrap(), "a", csv, &mut context);
    assert!(context.files_read.contains(&path));
    matrix
}

#[test]
fn text_is_read_as_people_save_it() {
    let text = "\u{feff}#1\r\ndouble ab(1,1)\r\n9\r\nfloat a (2, 3) # größe\r\n1,2\r\n\r\n+3.;-4\t.5e1 6 # end\r\n";
    assert_eq!(read_text("t.txt", text, Csv::PLAIN), Ok(example()));
    assert_eq!(read_text("t.CSV", "x;y;z\n1; 2;3\t\n-4;5;6\n\n", Csv::new(";", 1).unwrap()), Ok(example()));
}

#[test]
fn bad_text_is_refused_at_its_line() {
    for (file, content, words) in [
        ("t.txt", "double a(1,1)\n1", "`#1`"),
        ("t.txt", "#1\ndouble b(1,1)\n1", "no table `a`"),
        ("t.txt", "#1\ndouble a(1)\n1", "line 2 must read"),
        ("t.txt", "#1\ndouble a(1,2)\n1 x", "line 3 has `x`"),
        ("t.txt", "#1\ndouble a(99999999999,99999999999)\n1\ndouble b(1,1)\n1", "but 1 numbers follow"),
        ("t.csv", "time,y\n1,2", "nHeaderLines"),
        ("t.csv", "1,2\n3", "line 2 has 1 numbers"),
        ("t.mat", "#1", "no MAT-file"),
    ] {
        let fault = read_text(file, content, Csv::PLAIN).unwrap_err();
        assert!(fault.contains(words) && fault.contains(file), "{fault}");
    }
}

#[test]
fn written_matrices_are_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("m.mat").display().to_string();
    for version in ["4", "6", "7"] {
        outputs_of("ModelicaIO_writeRealMatrix", arguments![&*file, "a", [0.0], 1, 1, 0, version]);
        outputs_of("ModelicaIO_writeRealMatrix", arguments![&*file, "other", [8.0], 1, 1, 1, version]);
        outputs_of("ModelicaIO_writeRealMatrix", arguments![&*file, "a", &*example().entries, 2, 3, 1, version]);
        assert_eq!(read(&file, "a", Csv::PLAIN, &mut Context::default()), Ok(example()));
        let sizes = outputs_of("ModelicaIO_readMatrixSizes", arguments![&*file, "a", [0.0; 2]]);
        assert_eq!(sizes.numbers(2).unwrap(), [2.0, 3.0]);
        let other = outputs_of("ModelicaIO_readRealMatrix", arguments![&*file, "other", [0.0], 1, 1, 0]);
        assert_eq!(other.numbers(2).unwrap(), [8.0]);
        assert!(call("ModelicaIO_readRealMatrix", &mut arguments![&*file, "a", [0.0; 6], 3, 2, 0]).is_err());
    }
}

/// Written by SciPy's `savemat(file, {"s": {"x": 1.0, "t": int16([[1, 2, 3], [-4, 5, 6]])}}, do_compression=True)`.
const STRUCT: &[u8] = include_bytes!("struct.mat");

#[test]
fn fields_of_structs_and_other_byte_orders_are_read() {
    assert_eq!(mat::read(STRUCT, "s.t"), Ok(example()));
    assert_eq!(mat::read(STRUCT, "s").unwrap_err(), "`s` is not a real matrix");
    assert_eq!(mat::read(STRUCT, "s.y").unwrap_err(), "it has no variable `s.y`");
    let (head, data) = ([1030_i32, 2, 3, 0, 2].map(i32::to_be_bytes), [1, -4, 2, 5, 3, 6].map(i16::to_be_bytes));
    assert_eq!(mat::read(&[head.as_flattened(), b"a\0", data.as_flattened()].concat(), "a"), Ok(example()));
}

#[test]
fn damaged_files_give_an_error_or_a_whole_matrix() {
    let mut random = Random::new(1);
    for version in ["4", "6", "7"] {
        let whole = mat::write(&[], "a", &example(), version).unwrap();
        assert!((0..whole.len()).all(|length| mat::read(&whole[..length], "a").is_err()));
        for _ in 0..2000 {
            let mut bytes = whole.clone();
            (0..2).for_each(|_| bytes[random.below(whole.len())] = random.bits() as u8);
            assert!(mat::read(&bytes, "a").ok().is_none_or(|found| found.entries.len() == found.rows * found.columns));
        }
    }
}
