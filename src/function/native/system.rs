//! `ModelicaInternal`: printing, files and the environment. No function here runs a command.

use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::arguments::Arguments;
use super::{Argument, Context, Native, Returned, number, text};

/// In bytes.
pub const LARGEST_FILE: usize = 1 << 30;

pub fn find(name: &str) -> Option<Native> {
    Some(match name {
        "print" => print,
        // No file stays open.
        "closeFile" => |_, _| Ok(None),
        "countLines" => |a, context| number(lines(a.text(0)?, context)?.len() as f64),
        "readFile" => |a, context| set_texts(lines(a.text(0)?, context)?, a, 1),
        "readLine" => |a, context| {
            let line = lines(a.text(0)?, context)?.get(a.count(1)?.wrapping_sub(1)).cloned();
            a.set_number(2, line.is_none())?;
            text(&line.unwrap_or_default())
        },
        // The literals of `Modelica.Utilities.Types.FileType`.
        "stat" => |a, _| match fs::metadata(a.text(0)?) {
            Err(_) => number(1),
            Ok(found) if found.is_file() => number(2),
            Ok(found) if found.is_dir() => number(3),
            Ok(_) => number(4),
        },
        "getNumberOfFiles" => |a, _| number(directory(a.text(0)?)?.len() as f64),
        "readDirectory" => |a, _| set_texts(directory(a.text(0)?)?, a, 2),
        "fullPathName" => |a, _| full_path(a.text(0)?),
        "getcwd" => |_, _| full_path("."),
        "mkdir" => |a, context| change("create", a, context, |name| fs::create_dir(name)),
        "rmdir" => |a, context| change("remove", a, context, |name| fs::remove_dir(name)),
        "removeFile" => |a, context| change("remove", a, context, |name| fs::remove_file(name)),
        "rename" => |a, context| a.text(1).and_then(|to| change("rename", a, context, |from| fs::rename(from, to))),
        "copyFile" => |a, context| {
            let to = a.text(1)?;
            change("copy", a, context, |from| {
                io::copy(&mut fs::File::open(from)?, &mut fs::File::create_new(to)?).map(drop)
            })
        },
        "getenv" => |a, _| {
            let value = std::env::var(a.text(0)?).ok();
            a.set_number(3, value.is_some())?;
            let value = value.unwrap_or_default();
            a.set_text(2, &if a.flag(1)? { value.replace('\\', "/") } else { value }).map(|()| None)
        },
        "getpid" => |_, _| number(std::process::id()),
        "getTime" => |a, _| {
            let mut parts = calendar(milliseconds_now()).into_iter().enumerate();
            parts.try_for_each(|(position, part)| a.set_number(position, part as f64)).map(|()| None)
        },
        _ => return None,
    })
}

/// `ModelicaError`.
pub fn error(arguments: &mut [Argument], _: &mut Context) -> Returned {
    Err(arguments.text(0)?.into())
}

/// Reads only a regular file, since a device or a pipe may never end.
pub fn read_file(name: &str, context: &mut Context) -> Result<Vec<u8>, String> {
    let read = || match fs::metadata(name)? {
        found if !found.is_file() => Err(io::Error::other("it is not a regular file")),
        found if found.len() > LARGEST_FILE as u64 => Err(io::Error::other("it is larger than 1 GiB")),
        _ => fs::read(name),
    };
    let bytes = read().map_err(|fault| format!("cannot read `{name}`: {fault}"))?;
    context.files_read.insert(name.into());
    Ok(bytes)
}

/// Writes the whole file or nothing.
pub fn replace_file(name: &str, bytes: &[u8]) -> Result<(), String> {
    let draft = format!("{name}.{}.part", std::process::id());
    fs::write(&draft, bytes).and_then(|()| fs::rename(&draft, name)).map_err(|fault| {
        // There is nothing to remove if the draft could not be created.
        fs::remove_file(&draft).ok();
        format!("cannot write `{name}`: {fault}")
    })
}

/// Does something to the file that the first argument names, but only in a simulation.
fn change(verb: &str, arguments: &[Argument], context: &Context, act: impl FnOnce(&str) -> io::Result<()>) -> Returned {
    let name = arguments.text(0)?;
    if context.is_simulating {
        act(name).map_err(|fault| format!("cannot {verb} `{name}`: {fault}"))?;
    }
    Ok(None)
}

/// The terminal is standard error, since standard output may carry the results.
fn print(arguments: &mut [Argument], context: &mut Context) -> Returned {
    let (line, file) = (arguments.text(0)?, arguments.text(1)?);
    change("print to", &arguments[1..], context, |_| match file {
        "" => writeln!(io::stderr(), "{}", line.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), " ")),
        _ => writeln!(fs::OpenOptions::new().append(true).create(true).open(file)?, "{line}"),
    })
}

fn lines(name: &str, context: &mut Context) -> Result<Vec<Arc<str>>, String> {
    Ok(String::from_utf8_lossy(&read_file(name, context)?).lines().map(Arc::from).collect())
}

fn directory(name: &str) -> Result<Vec<Arc<str>>, String> {
    let entries = fs::read_dir(name).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries = entries.map_err(|fault| format!("cannot read `{name}`: {fault}"))?;
    let mut names: Vec<Arc<str>> = entries.iter().map(|entry| entry.file_name().to_string_lossy().into()).collect();
    names.sort();
    Ok(names)
}

fn set_texts(mut found: Vec<Arc<str>>, arguments: &mut [Argument], position: usize) -> Returned {
    let Some(Argument::Texts(room)) = arguments.get_mut(position) else {
        return Err(format!("argument {} of the external call must be an array of strings", position + 1));
    };
    found.resize(room.len(), "".into());
    *room = found;
    Ok(None)
}

/// With `/` between its parts, and at its end if `name` has one there.
fn full_path(name: &str) -> Returned {
    let path = Path::new(if name.is_empty() { "." } else { name });
    let full =
        if cfg!(unix) { path.canonicalize().or_else(|_| std::path::absolute(path)) } else { std::path::absolute(path) };
    let full = full.map_err(|fault| format!("cannot find the full path of `{name}`: {fault}"))?;
    let full = full.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    text(&if name.ends_with('/') && !full.ends_with('/') { full + "/" } else { full })
}

/// Since 1970.
pub fn milliseconds_now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

/// The millisecond, second, minute, hour, day, month and year, in UTC.
fn calendar(milliseconds: u64) -> [u64; 7] {
    let seconds = milliseconds / 1000;
    let (mut day, mut month, mut year) = (seconds / 86_400, 1, 1970_u64);
    loop {
        let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
        let length = match month {
            2 => 28 + u64::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        if day < length {
            return [milliseconds % 1000, seconds % 60, seconds / 60 % 60, seconds / 3600 % 24, day + 1, month, year];
        }
        (day, month, year) = (day - length, month % 12 + 1, year + month / 12);
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{arguments, call, number_from, outputs_of, text_from};
    use super::*;

    #[test]
    fn printed_lines_are_read_back() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("log.txt").display().to_string();
        for line in ["first", "second"] {
            outputs_of("ModelicaInternal_print", arguments![line, &*file]);
        }
        assert_eq!(number_from("ModelicaInternal_countLines", arguments![&*file]), 2.0);
        assert_eq!(text_from("ModelicaInternal_readLine", arguments![&*file, 2, 0]), "second");
        assert_eq!(outputs_of("ModelicaInternal_readLine", arguments![&*file, 3, 0]).flag(2), Ok(true));
        assert_eq!(number_from("ModelicaInternal_stat", arguments![&*file]), 2.0);
        outputs_of("ModelicaInternal_removeFile", arguments![&*file]);
        assert_eq!(number_from("ModelicaInternal_stat", arguments![&*file]), 1.0);
        let fault = call("ModelicaInternal_countLines", &mut arguments![folder.path().to_str().unwrap()]).unwrap_err();
        assert!(fault.ends_with("it is not a regular file"), "{fault}");
    }

    #[test]
    fn compiling_changes_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let [old, new] = ["old", "new"].map(|name| folder.path().join(name).display().to_string());
        fs::write(&old, "kept").unwrap();
        let (old, new) = (&*old, &*new);
        for (symbol, mut arguments) in [
            ("ModelicaInternal_print", arguments!["more", old]),
            ("ModelicaInternal_mkdir", arguments![new]),
            ("ModelicaInternal_copyFile", arguments![old, new]),
            ("ModelicaInternal_rename", arguments![old, new]),
            ("ModelicaInternal_removeFile", arguments![old]),
            ("ModelicaIO_writeRealMatrix", arguments![new, "a", [1.0], 1, 1, 0, "4"]),
        ] {
            super::super::find(symbol).unwrap()(&mut arguments, &mut Context::default()).unwrap();
        }
        assert_eq!(directory(folder.path().to_str().unwrap()).unwrap(), [Arc::from("old")]);
        assert_eq!(fs::read(old).unwrap(), b"kept");
        assert!(super::super::find("system").is_none());
    }

    #[test]
    fn the_calendar_has_leap_days() {
        assert_eq!(calendar(951_827_696_789), [789, 56, 34, 12, 29, 2, 2000]);
    }
}
