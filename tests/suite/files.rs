//! What a run does to the file system, above all one that fails.

use crate::harness::{Folder, model};

fn with_earlier_outputs(text: &str) -> Folder {
    let folder = Folder::with_model(text);
    ["out.dae", "out.init.dae"].into_iter().for_each(|name| folder.write(name, "earlier"));
    folder
}

#[track_caller]
fn assert_untouched(folder: &Folder, others: &[&str]) {
    assert_eq!([folder.read("out.dae"), folder.read("out.init.dae")], ["earlier"; 2]);
    assert_eq!(folder.names(), [&["model.dae", "out.dae", "out.init.dae"], others].concat());
}

#[test]
fn a_refused_model_leaves_only_its_report() {
    let folder = with_earlier_outputs("model M Real x; end M;");
    folder.daec("model.dae -o out.dae --report report.json").exits(1);
    assert_untouched(&folder, &["report.json"]);
    let report = folder.json("report.json");
    assert_eq!((&report["status"], &report["diagnostics"][0]["severity"]), (&"failed".into(), &"error".into()));
}

#[test]
fn the_input_is_never_overwritten() {
    let text = model("pendulum.dae");
    let folder = Folder::with_model(&text);
    folder.write("old.init.dae", &text);
    let calls = ["model.dae -o ./model.dae", "model.dae --report model.dae", "old.init.dae -o old.dae"];
    for call in calls.into_iter().chain(["model.dae -o a.dae --report a.init.dae", "model.dae --report -"]) {
        folder.daec(call).exits(2).says("E0004");
    }
    assert_eq!(folder.names(), ["model.dae", "old.init.dae"]);
    assert_eq!([folder.read("model.dae"), folder.read("old.init.dae")], [&text[..]; 2]);
}

#[test]
fn an_output_that_cannot_be_written_stops_the_others() {
    let folder = with_earlier_outputs(&model("pendulum.dae"));
    for report in ["missing/report.json", ".", "missing/"] {
        folder.daec(&format!("model.dae -o out.dae --report {report}")).exits(2).says("E0003");
        assert_untouched(&folder, &[]);
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs;
    use std::os::unix::fs::{PermissionsExt, symlink};
    use std::process::Command;

    use super::*;

    #[test]
    fn a_full_disk_leaves_earlier_outputs_whole() {
        let folder = with_earlier_outputs(&model("pendulum.dae"));
        folder.daec("model.dae -o out.dae --report /dev/full").exits(2).says("No space left");
        assert_untouched(&folder, &[]);
    }

    #[test]
    fn a_device_is_written_in_place_and_has_no_file_beside_it() {
        let folder = Folder::with_model(model("pendulum.dae"));
        symlink("/dev/null", folder.path("sink.dae")).unwrap();
        folder.daec("model.dae -o sink.dae").exits(0);
        assert_eq!(folder.names(), ["model.dae", "sink.dae"]);
        assert!(folder.path("sink.dae").is_symlink());
    }

    #[test]
    fn links_and_permissions_are_kept() {
        let folder = with_earlier_outputs(&model("pendulum.dae"));
        symlink("model.dae", folder.path("input.dae")).unwrap();
        folder.daec("model.dae -o input.dae").exits(2).says("E0004");
        symlink("out.dae", folder.path("link.dae")).unwrap();
        fs::set_permissions(folder.path("out.dae"), fs::Permissions::from_mode(0o640)).unwrap();
        folder.daec("model.dae -o link.dae").exits(0);
        assert!(folder.path("link.dae").is_symlink() && folder.read("out.dae").contains("model Pendulum"));
        let mode = |name| fs::metadata(folder.path(name)).unwrap().permissions().mode() & 0o777;
        assert_eq!((mode("out.dae"), mode("link.init.dae")), (0o640, mode("model.dae")));
    }

    #[test]
    fn a_link_to_a_file_that_is_not_there_yet_stays_a_link() {
        let folder = Folder::with_model(model("pendulum.dae"));
        fs::create_dir(folder.path("links")).unwrap();
        symlink("../target.dae", folder.path("links/out.dae")).unwrap();
        folder.daec("model.dae -o links/out.dae").exits(0);
        assert!(folder.path("links/out.dae").is_symlink() && folder.read("target.dae").contains("model Pendulum"));
    }

    #[test]
    fn a_closed_pipe_is_no_fault() {
        let folder = Folder::with_model(model("pendulum.dae"));
        for arguments in [&["model.dae"][..], &["man"], &["completions", "bash"], &["--explain", "E0003"]] {
            let (reader, writer) = std::io::pipe().unwrap();
            drop(reader);
            let mut command = Command::new(env!("CARGO_BIN_EXE_daec"));
            command.current_dir(folder.path(".")).args(arguments).stderr(writer.try_clone().unwrap()).stdout(writer);
            assert_eq!(command.status().unwrap().code(), Some(0), "{arguments:?}");
        }
    }
}
