//! The commands of the README and the manual, and what the pages say that they print.

use std::fs;
use std::path::Path;

use crate::harness::{Folder, files_in, model, project};

/// A folder that looks like a checkout to a reader who has a model of their own.
fn checkout() -> Folder {
    let folder = Folder::with_model(model("pendulum.dae"));
    folder.write("circuit.mo", model("pendulum.dae"));
    for place in ["models", "models/events"] {
        for file in ["mo", "dae"].iter().flat_map(|extension| files_in(&project(place), extension)) {
            folder.write(&format!("{place}/{}", file.file_name().unwrap().display()), fs::read(&file).unwrap());
        }
    }
    folder
}

/// The arguments of a line that calls daec, unless it needs a library or a place outside the folder.
fn arguments(line: &str) -> Option<&str> {
    let arguments = line.strip_prefix("daec ").or(line.strip_prefix("cargo run --release -q -- "))?;
    (!arguments.contains("--model") && !arguments.contains('~')).then_some(arguments)
}

/// Follows a page from top to bottom, and counts the commands. A model is saved under its name in lower case.
fn follow(page: &Path) -> usize {
    let (folder, text, mut count) = (checkout(), fs::read_to_string(page).unwrap(), 0);
    for (language, block) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        match language {
            "modelica" if let Some(rest) = block.strip_prefix("model ") => {
                folder.write(&format!("{}.mo", rest.split_whitespace().next().unwrap().to_lowercase()), block);
            }
            "console" => {
                let (command, printed) = block.strip_prefix("$ ").unwrap().split_once('\n').unwrap();
                let run = folder.daec(arguments(command).unwrap());
                assert_eq!((run.stderr + &run.stdout).trim_end(), printed.trim_end(), "{}", page.display());
                count += 1;
            }
            "sh" => {
                for line in block.lines().filter_map(arguments) {
                    folder.daec(line).exits(0);
                    count += 1;
                }
            }
            _ => {}
        }
    }
    count
}

#[test]
fn the_commands_run_and_print_what_is_shown() {
    assert!(follow(&project("README.md")) > 0);
    assert!(files_in(&project("docs"), "md").iter().map(|page| follow(page)).sum::<usize>() >= 10);
}
