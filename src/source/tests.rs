use tempfile::TempDir;

use super::*;
use crate::diagnostic::Code;

/// A temporary folder with these files.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn files(top: &TempDir, folders: &[&str]) -> Files {
    Files::new(&LibraryPath { folders: folders.iter().map(|name| top.path().join(name)).collect() })
}

fn find<'a>(files: &'a Files, name: &str) -> Outcome<Option<Stored<'a>>> {
    let mut parts = name.split('.');
    let top = files.library(parts.next().unwrap(), None)?;
    parts.try_fold(top, |package, part| package.map_or(Ok(None), |package| package.child(part)))
}

#[test]
fn a_file_that_is_opened_again_gives_its_warnings_once() {
    let mut files = Files::new(&LibraryPath::default());
    let file = files.add("test", "model M Real x = 2*-time; end M;".into()).unwrap();
    for _ in 0..2 {
        assert_eq!(files.open(file).unwrap().classes[0].name(), "M");
        assert_eq!(files.warnings().iter().map(|warning| warning.labels.len()).collect::<Vec<_>>(), [1]);
        files.close(file);
    }
}

const LIBRARY: [(&str, &str); 5] = [
    ("Lib/package.mo", "\u{FEFF}within;\r\npackage Lib\r\nend Lib;\r\n"),
    ("Lib/package.order", "Gone\nSub\nSub\n"),
    ("Lib/Broken.mo", "within Lib; model Broken ? end"),
    ("Lib/Sub/package.mo", "within Lib; package Sub end Sub;"),
    ("Lib/Sub/M.mo", "within Lib.Sub;\n\nmodel M end M;"),
];

#[test]
fn only_the_files_on_the_way_are_read() {
    let top = folder(&LIBRARY);
    let files = files(&top, &[""]);
    let span = find(&files, "Lib.Sub.M").unwrap().unwrap().definition().name_span();
    assert!(find(&files, "Lib.Gone").unwrap().is_none() && find(&files, "lib").unwrap().is_none());
    assert_eq!(find(&files, "Lib").unwrap().unwrap().child_names(), ["Broken", "Sub"]);
    let source = files.source();
    assert_eq!(source.files().len(), 3);
    assert!(source.file(span).name.ends_with("M.mo"));
    assert_eq!((source.line(span), source.file(span).slice(span)), (3, "M"));
    assert_eq!(find(&files, "Lib.Broken").err().unwrap()[0].code, Code::BadCharacter);
}

#[test]
fn a_file_or_a_folder_finds_the_package_that_it_lies_in() {
    let top = folder(&LIBRARY);
    for (path, within) in [("Lib/Sub/M.mo", "Lib.Sub"), ("Lib/Sub", "Lib"), ("Lib/Sub/..", ""), ("Lib/package.mo", "")]
    {
        let files = files(&top, &[]);
        let opened = files.open(files.add_path(&top.path().join(path)).unwrap()).unwrap();
        assert_eq!((opened.within.join(".").as_str(), opened.root.unwrap().definition().name()), (within, "Lib"));
        find(&files, "Lib.Sub.M").unwrap().unwrap();
        assert_eq!(files.source().files().len(), 3, "{path} is read once");
    }
}

#[test]
fn a_file_must_agree_with_its_place() {
    let cases = [
        ("within Other; model N end N;", "says that it is within `Other`"),
        ("model N end N;", "has no `within`"),
        ("within Lib; model O end O;", "must define `N`"),
        ("within Lib; model N end N; model O end O;", "one class"),
        ("within Lib;", "one class"),
    ];
    for (text, cause) in cases {
        let top = folder(&[LIBRARY[0], ("Lib/N.mo", text)]);
        let errors = find(&files(&top, &[""]), "Lib.N").err().unwrap();
        assert!(errors[0].code == Code::MisplacedFile && errors[0].message.contains(cause), "{errors:?}");
    }
    let top = folder(&[LIBRARY[0], LIBRARY[3], ("Lib/Sub.mo", "within Other; model Sub end Sub;")]);
    let files = files(&top, &[""]);
    assert!(find(&files, "Lib.Sub").err().unwrap()[0].message.starts_with("both"));
    assert_eq!(
        files.open(files.add_path(&top.path().join("Lib/Sub.mo")).unwrap()).err().unwrap()[0].code,
        Code::MisplacedFile
    );
}

#[test]
fn uses_picks_a_version() {
    let library = |version| {
        format!(
            "package L \"{version}\" annotation(version = \"{version}\", conversion(noneFromVersion = \"0.9\")); end L;"
        )
    };
    let top = folder(&[
        ("a/L 1.2.0+build/package.mo", &library("1.2.0")),
        ("a/L 1.10.mo", &library("1.10")),
        ("a/L 1.10 Beta.mo", &library("1.10 Beta")),
        ("b/L.mo", &library("2.0")),
    ]);
    let cases = [
        (None, "1.10", 0),
        (Some("1.2"), "1.2.0", 0),
        (Some("2.0"), "2.0", 0),
        (Some("3"), "1.10", 1),
        (Some("0.9"), "1.10", 0),
    ];
    for (wanted, found, warnings) in cases {
        let files = files(&top, &["none", "a", "b"]);
        assert_eq!(files.library("L", wanted).unwrap().unwrap().definition().description().unwrap(), found);
        assert_eq!(files.warnings().len(), warnings, "{wanted:?}");
    }
}

#[test]
fn a_missing_library_says_where_it_was_looked_for() {
    let top = folder(&LIBRARY);
    let files = files(&top, &["", "elsewhere"]);
    let notes = |name| files.missing_library(name, Span::NONE).notes.join("\n");
    assert!(notes("Lob").contains("elsewhere") && notes("Lob").contains("did you mean `Lib`"));
    assert!(notes("Modelica").contains("ModelicaStandardLibrary"));
}

#[test]
fn daec_supplies_the_services() {
    let top = folder(&[("ModelicaServices.mo", "package ModelicaServices end ModelicaServices;")]);
    let files = files(&top, &[""]);
    let services = find(&files, "ModelicaServices").unwrap().unwrap();
    let text = syntax::brackets::file(&files.parser, &services.file.source, Reading::Whole).unwrap();
    assert!(text.contains(&format!("eps (= {:?})", f64::EPSILON)) && text.contains(&format!("inf (= {:?})", f64::MAX)));
    assert_eq!(files.warnings(), []);
}

#[test]
fn a_uri_names_a_file_beside_its_class() {
    let top = folder(&LIBRARY);
    let (files, real) = (files(&top, &["Lib"]), fs::canonicalize(top.path()).unwrap());
    assert_eq!(files.resolve_uri("modelica://Lib/Resources/a%20b.txt"), Some(real.join("Lib/Resources/a b.txt")));
    assert_eq!(files.resolve_uri("Modelica:/Lib.Sub.M.Inner/x"), Some(real.join("Lib/Sub/x")));
    assert_eq!(files.resolve_uri("file:///data/x.txt"), Some("/data/x.txt".into()));
    assert!(["modelica://Other/x", "x.txt", "https://Lib/x"].iter().all(|uri| files.resolve_uri(uri).is_none()));
}

#[test]
fn a_diagnostic_shows_each_label_in_its_own_file() {
    let files = Files::new(&LibraryPath::default());
    let name = |file, text: &str| files.open(files.add(file, text.into()).unwrap()).unwrap().classes[0].name_span();
    let (first, second) = (name("a.mo", "model A end A;"), name("b.mo", "  model B end B;"));
    let (error, source) =
        (Diagnostic::error(Code::BadArguments, "wrong").label(second, "here").label(first, "there"), files.source());
    let text = error.render(&source, false);
    assert!(text.find("b.mo:1:9").unwrap() < text.find("a.mo:1:7").unwrap(), "{text}");
    let labels = &serde_json::to_value(error.located(&source, 9)).unwrap()["labels"];
    assert_eq!((&labels[0]["file"], &labels[0]["column"]), (&"b.mo".into(), &9.into()));
}
