//! `daec explain`.

use std::fmt::Write;

use crate::harness::{Folder, model};

fn page(text: &str) -> String {
    let folder = Folder::with_model(text);
    folder.daec("explain model.dae -o model.html").exits(0).says("wrote model.html");
    folder.read("model.html")
}

#[test]
fn the_page_shows_each_part_and_loads_nothing() {
    let page = page(&model("transistor_amplifier.dae"));
    let parts = ["<svg", "x1 and x2 change together", "<g data-lines=\"10\"", "x2 = 3.0", "17    -C5*(der(x7)"];
    for part in parts.into_iter().chain(["Is a state because", "<th>Before</th>", "<th>After</th>"]) {
        assert!(page.contains(part), "{part}");
    }
    assert!(self::page(&model("ring_modulator.dae")).contains("Take line"));
    assert!(!page.contains("src=") && !page.contains("url(") && !page.contains("://"));
}

#[test]
fn names_and_descriptions_stay_text() {
    let name = "'<script>\"&lt;</svg>'";
    let page = page(&format!(
        "model '</title><b>' \"</pre><script>\" Real {name}(start = 1), y;
         equation der({name}) + der(y) = y; der({name}) + der(y) = {name} + 2*y; end '</title><b>';"
    ));
    assert_eq!([page.matches("<script>").count(), page.matches("</title>").count()], [1, 1]);
    assert_eq!(page.matches("</svg>").count(), page.matches("<svg").count());
    assert!(page.contains("&lt;script&gt;&quot;&amp;lt;") && !page.contains("<b>'"));
}

#[test]
fn the_page_of_a_large_model_has_few_elements() {
    let mut text = "model Chain\n  Real x0 = time;\n".to_owned();
    (1..10_000).for_each(|k| writeln!(text, "  Real x{k} = 0.5*x{} + {k};", k - 1).unwrap());
    let page = page(&format!("{text}end Chain;"));
    assert!(page.matches("</").count() < 5000 && page.contains("x9999 = 0.5*x9998"));
}
