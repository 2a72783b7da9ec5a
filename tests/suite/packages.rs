//! Models in packages and libraries, from the command line.

use crate::harness::{Folder, Run};

const DECAY: &str = "within Lib.Parts;
model Decay \"20 °C\"
  parameter Real k = Lib.rate;
  Real x(start = 1, fixed = true);
equation
  der(x) = -k*x;
end Decay;
";

/// A folder with a library under `libs`, and a model that uses it.
fn with_library() -> Folder {
    let folder = Folder::with_model("model M\n  Lib.Parts.Decay d;\nend M;\n");
    folder.write("libs/Lib/package.mo", "package Lib\n  constant Real rate = 3;\nend Lib;\n");
    folder.write("libs/Lib/Unused.mo", "not Modelica");
    folder.write("libs/Lib/Parts/package.mo", "within Lib;\npackage Parts\nend Parts;\n");
    folder.write("libs/Lib/Parts/Decay.mo", DECAY);
    folder
}

#[test]
fn every_way_to_name_a_class_gives_the_same_model() {
    let folder = with_library();
    let expected = folder.daec("-L libs --model Lib.Parts.Decay").exits(0).stdout;
    assert!(expected.contains("k = 3") && expected.contains("der(x) = -k*x; // line 6"), "{expected}");
    let calls = [
        "libs/Lib/Parts/Decay.mo",
        "libs/Lib --model Lib.Parts.Decay",
        "libs/Lib/package.mo --model Lib.Parts.Decay",
        "libs/Lib/Parts --model Lib.Parts.Decay",
        "-L libs/Lib --model Lib.Parts.Decay",
    ];
    for call in calls {
        assert_eq!(folder.daec(call).exits(0).stdout, expected, "{call}");
    }
    let mut listed = folder.command("--model Lib.Parts.Decay");
    assert_eq!(Run::of(listed.env("MODELICAPATH", folder.path("libs"))).exits(0).stdout, expected);
    let mut inside = folder.command("Decay.mo");
    assert_eq!(Run::of(inside.current_dir(folder.path("libs/Lib/Parts"))).exits(0).stdout, expected);
    folder.daec("check -L libs --model Lib.Parts.Decay").exits(0);
    folder.daec("explain -L libs --model Lib.Parts.Decay").exits(0);
}

#[test]
fn files_as_people_save_them_give_the_same_model() {
    let folder = with_library();
    let clean = folder.daec("model.dae -L libs").exits(0).stdout;
    let saved = [b"\xEF\xBB\xBF", DECAY.replace('\n', "\r\n").as_bytes(), b"// M\xFCller\r\n"].concat();
    folder.write("libs/Lib/Parts/Decay.mo", saved);
    folder.write("libs/Lib/Parts/package.order", "Removed\r\n");
    assert_eq!(folder.daec("model.dae -L libs").exits(0).stdout, clean);
}

#[test]
fn a_fault_in_a_library_is_shown_in_its_file() {
    let folder = with_library();
    folder.daec("model.dae").exits(1).says("model.dae:2:3").says("-L");
    folder.write("libs/Lib/Parts/Decay.mo", DECAY.replace("-k*x", "-k*"));
    folder.daec("model.dae -L libs").exits(1).says("E0104").says("libs/Lib/Parts/Decay.mo:6:");
    folder.write("libs/Lib/Parts/Decay.mo", DECAY.replace("within Lib.Parts", "within Lib"));
    folder.daec("model.dae -L libs").exits(1).says("E0111").says("within Lib.Parts;");
}

#[test]
fn the_depfile_lists_what_was_read() {
    let folder = with_library();
    std::fs::rename(folder.path("libs/Lib"), folder.path("libs/Lib 1.0")).unwrap();
    folder.daec("model.dae -L libs -o out.mo --depfile out.d").exits(0);
    let inputs =
        ["package.mo", "Parts/package.mo", "Parts/Decay.mo"].map(|file| format!(" \\\n  libs/Lib\\ 1.0/{file}"));
    assert_eq!(folder.read("out.d"), format!("out.mo: \\\n  model.dae{}\n", inputs.concat()));
}

#[test]
fn no_output_replaces_a_file_of_a_library() {
    let folder = with_library();
    for flag in ["-o", "--report", "--depfile"] {
        folder.daec(&format!("model.dae -L libs {flag} libs/Lib/Parts/Decay.mo")).exits(2).says("E0004");
        assert_eq!(folder.read("libs/Lib/Parts/Decay.mo"), DECAY);
    }
}

#[test]
fn the_flat_stage_writes_a_model_that_is_not_balanced() {
    let folder = Folder::with_model("model M Real x[2], y; equation der(x) = {y, x[1]}; end M;");
    folder.daec("model.dae --stage flat -o flat.mo --report report.json").exits(0).says("2 equations and 3 variables");
    assert!(folder.read("flat.mo").contains("der('x[2]') = 'x[1]'"));
    assert_eq!(folder.json("report.json")["stage"], "flat");
    assert_eq!(folder.names(), ["flat.mo", "model.dae", "report.json"]);
    folder.daec("flat.mo").exits(1).says("E0302");
}

#[test]
fn pedantic_refuses_what_a_library_is_forgiven() {
    let folder = with_library();
    folder.write("libs/Lib/Parts/Decay.mo", DECAY.replace("-k*x", "k*-x"));
    folder.daec("model.dae -L libs --deny-warnings").exits(0);
    folder.daec("model.dae -L libs --pedantic").exits(1).says("W0101");
    folder.daec("libs/Lib/Parts/Decay.mo").exits(0).says("warning[W0101]");
}
