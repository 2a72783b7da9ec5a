//! Diagnostics and origins in a model with components, whose classes are in a library.

use serde_json::Value;

use crate::harness::Folder;

const PARTS: &str = "package Parts
  connector Pin Real v; flow Real i; end Pin;
  partial model TwoPin
    Pin p, n;
    Real v;
  equation
    v = p.v - n.v;
    0 = p.i + n.i;
  end TwoPin;
  model Ground Pin p; equation p.v = 0; end Ground;
  model Resistor extends TwoPin; parameter Real R = 1; equation v = R*p.i; assert(R > 0, \"no resistance\"); end Resistor;
  model Capacitor extends TwoPin; equation der(v) = p.i; end Capacitor;
  model Battery extends TwoPin; parameter Real V = 1; equation v = if time < 0.5 then V else 2*V; end Battery;
  model Pump extends TwoPin; parameter Real I = 1; equation p.i = I; end Pump;
  model Hollow extends TwoPin; end Hollow;
  model Stuffed extends Resistor; equation v = 1; end Stuffed;
  connector In = input Real;
  connector Out = output Real;
  block Gate In u; input Real k = 2; input Boolean on; Out y = if on then k*u else 0; end Gate;
  model Source extends TwoPin; protected In level; equation level = 1; v = level; end Source;
  connector Flange Real phi; flow Real tau; end Flange;
  model Wheel Flange a; Real w = der(a.phi); equation der(w) = a.tau; end Wheel;
  model Gear Flange a, b; equation a.phi = 3*b.phi; 0 = 3*a.tau + b.tau; end Gear;
end Parts;";

/// A sound circuit, which no diagnostic may blame.
const SOUND: [&str; 2] = [
    "Battery supply; Resistor lamp, spare; Ground earth;",
    "connect(supply.p, lamp.p); connect(supply.n, lamp.n); connect(earth.p, lamp.n); connect(spare.p, lamp.p);",
];

/// A model with one of `lines` on each line from the second. The word `equation` is on the line of the first `connect`.
fn folder(lines: &[&str]) -> Folder {
    let text = lines.join("\n").replacen("connect", "equation connect", 1);
    let [declarations, equations] = SOUND;
    let folder =
        Folder::with_model(format!("model M import Parts.*; {declarations}\n{text}\nequation {equations} end M;"));
    folder.write("Parts.mo", PARTS);
    folder
}

/// Requires one error with this message, whose first labels are on just these lines of the model. Returns the others.
#[track_caller]
fn refused(lines: &[&str], message: &str, blamed: &[u64]) -> Vec<Value> {
    let mut errors = folder(lines).daec("model.dae --message-format json").exits(1).diagnostics();
    errors.retain(|it| it["severity"] == "error");
    assert_eq!(errors.iter().map(|error| &error["message"]).collect::<Vec<_>>(), [message]);
    let labels = errors[0]["labels"].as_array().unwrap();
    let (own, others) = labels.split_at(labels.iter().take_while(|label| label["file"] == "model.dae").count());
    let mut found: Vec<u64> = own.iter().map(|label| label["line"].as_u64().unwrap()).collect();
    found.sort_unstable();
    assert_eq!(found, blamed);
    assert!(others.iter().all(|label| label["file"] == "Parts.mo"), "{others:?}");
    others.to_vec()
}

#[test]
fn a_circuit_with_no_ground() {
    let lines = ["Battery cell;", "Resistor wire;", "connect(cell.p, wire.p);", "connect(cell.n, wire.n);"];
    let library = refused(&lines, "`cell` and `wire` have no reference potential", &[2, 3, 4, 5]);
    assert_eq!((&library[0]["line"], &library[0]["message"]), (&8.into(), &"in `cell` and `wire`".into()));
}

#[test]
fn sources_in_parallel_blame_neither_the_ground_nor_the_load() {
    let parts = ["Battery small;", "Battery large(V = 2);", "Resistor load;", "Ground g;"];
    let pair = ["connect(small.p, large.p);", "connect(small.n, large.n);"];
    let rest = ["connect(large.p, load.p);", "connect(large.n, load.n);", "connect(large.n, g.p);"];
    refused(&[&parts[..], &pair, &rest].concat(), "`small` and `large` set the same potential twice", &[2, 3, 6, 7]);
}

#[test]
fn a_source_of_flow_that_leads_nowhere() {
    let lines = ["Pump pump;", "Ground g;", "connect(pump.p, g.p);"];
    refused(&lines, "`pump` sets the same flow twice", &[2]);
}

#[test]
fn open_inputs() {
    let (first, second) = ("Gate first(u = time, on = true);", "Gate second(on = true);");
    refused(&[first, second], "the input `second.u` is not connected", &[3]);
    refused(&[first, "Gate second;", "connect(first.y, second.u);"], "the input `second.on` is not connected", &[3]);
}

#[test]
fn a_protected_input_is_its_own_class_to_set() {
    let lines = ["Source source;", "Real extra;", "connect(source.p, spare.n);", "connect(source.n, lamp.n);"];
    refused(&lines, "1 equation is missing for `extra`", &[3]);
}

#[test]
fn an_unbalanced_component_is_blamed_as_a_class() {
    let cases = [("Hollow", "1 equation too few", 15), ("Stuffed", "1 equation too many", 16)];
    for (class, fault, head) in cases {
        let lines = [&format!("{class} odd[2];"), "connect(odd[1].p, lamp.p);", "connect(odd[1].n, odd[2].p);"];
        let library =
            refused(&lines, &format!("`Parts.{class}`, the class of `odd[1]` and `odd[2]`, has {fault}"), &[2]);
        assert_eq!(library[0]["line"], head);
    }
}

#[test]
fn starts_that_conflict_across_a_gear() {
    let wheels = ["Wheel motor(w(start = 1, fixed = true));", "Wheel load(w(start = 1, fixed = true));"];
    let lines = [&wheels[..], &["Gear gear;", "connect(motor.a, gear.a);", "connect(gear.b, load.a);"]].concat();
    refused(&lines, "the initial conditions on `motor.w` and `load.w` contradict each other", &[2, 3, 4, 5, 6]);
}

#[test]
fn a_failed_assertion_names_its_instance() {
    let lines = ["Resistor bad(R = -1);", "connect(bad.p, lamp.p);"];
    assert_eq!(refused(&lines, "an assertion fails: \"no resistance\"", &[2])[0]["message"], "in `bad`");
}

#[test]
fn origins_name_the_file_and_the_instance() {
    let lines =
        ["Capacitor store(v(start = 0, fixed = true));", "connect(store.p, spare.n);", "connect(store.n, lamp.n);"];
    let (folder, origin) = (folder(&lines), "line 12 of Parts.mo in store");
    assert!(folder.daec("model.dae --report report.json").exits(0).stdout.contains(&format!("; // {origin}\n")));
    assert!(folder.read("report.json").contains(origin));
    let page = folder.daec("explain model.dae").exits(0).stdout;
    let row = page.lines().find(|row| row.contains("<td>line 5 of Parts.mo in store</td>")).unwrap();
    assert!(row.contains("data-lines=\"2\""), "{row}");
}
