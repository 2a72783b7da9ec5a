//! C from the executable form, built and run, and FMUs. `.ci/fmu.py` also runs FMUs in FMPy.

use std::collections::HashMap;
#[cfg(feature = "simulate")]
use std::fmt::Write;
use std::fs;
use std::process::Command;

use crate::harness::{Folder, Run, model, project};

/// A model, linked with `examples/c/simulate.c`.
struct Simulator(Folder);

impl Simulator {
    fn new(text: &str) -> Self {
        let folder = Folder::with_model(text);
        folder.daec("model.dae --emit c -o model.c").exits(0);
        let flags = "-std=c99 -Wall -Wextra -pedantic -Werror -I. model.c -lm -o simulate".split(' ');
        let mut compiler = Command::new("cc");
        let built =
            compiler.current_dir(folder.path("")).arg(project("examples/c/simulate.c")).args(flags).output().unwrap();
        assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
        Self(folder)
    }

    fn run(&self, changes: &str) -> Run {
        Run::of(
            assert_cmd::Command::new(self.0.path("simulate"))
                .current_dir(self.0.path(""))
                .args(changes.split_whitespace()),
        )
    }

    /// The last value of each variable that is a number.
    fn end(&self, changes: &str) -> HashMap<String, f64> {
        let printed = self.run(changes).exits(0).stdout;
        printed
            .lines()
            .filter_map(|line| line.rsplit_once(" = "))
            .filter_map(|(name, value)| Some((name.into(), value.parse().ok()?)))
            .collect()
    }

    /// Compares every column of `daec simulate` at the stop time, with the changes compiled in.
    #[cfg(feature = "simulate")]
    #[track_caller]
    fn assert_like_simulate(&self, changes: &str, tolerance: f64) {
        let flags: String = changes.split_whitespace().map(|change| format!(" -p {change}")).collect();
        let table = self.0.daec(&format!("simulate model.dae --tolerance 1e-10{flags}")).exits(0).stdout;
        let (end, mut lines) = (self.end(changes), table.lines());
        for (name, expected) in lines.next().unwrap().split(',').zip(lines.next_back().unwrap().split(',')) {
            let (found, expected): (f64, f64) = (end[name.trim_matches('"')], expected.parse().unwrap());
            assert!(
                (found - expected).abs() <= tolerance * (1.0 + expected.abs()),
                "{name} is {found}, not {expected}"
            );
        }
    }
}

#[cfg(feature = "simulate")]
#[test]
fn events_and_blocks_agree_with_simulate_also_for_other_parameters() {
    let simulator = Simulator::new(
        "model M
           parameter Real e = 0.7, load = 2, period = 0.13, twice = 2*load;
           parameter Real gain(fixed = false, start = 1), half = gain/2;
           Real h(start = 1, fixed = true), v(start = 0, fixed = true), u, s, i, a, b, late, saw, x, y(start = 1);
           discrete Real held(start = 0, fixed = true);
           Integer bounces(start = 0, fixed = true), ticks(start = 0, fixed = true);
           Boolean off;
         initial equation
           gain^3 + gain = 5*load;
           der(x) = 0;
         equation
           der(h) = v;
           der(v) = -9.81;
           when h < 0 then reinit(v, -e*pre(v)); bounces = pre(bounces) + 1; end when;
           off = s < 0;
           u = if off then s else 0;
           i = if off then 0 else s;
           sin(7*time + 1) = u + twice*i;
           (2 + time)*a + h*b = 1;
           v*a - (3 + h)*b = half;
           y^3 + exp(y)*y = x + i;
           der(x) = gain - x*y + late + saw;
           late = delay(held, 0.2);
           saw = mod(time, 0.3) + floor(3*h);
         algorithm
           when sample(0.05, period) then
             ticks := pre(ticks) + 1;
             held := h + ticks;
           end when;
         end M;",
    );
    simulator.assert_like_simulate("", 1e-6);
    simulator.assert_like_simulate("e=0.9 load=40 period=0.21", 1e-6);
    simulator.run("twice=1").exits(1).says("`twice` cannot be set");
}

#[cfg(feature = "simulate")]
#[test]
fn functions_and_their_derivatives_agree_with_the_interpreter() {
    let cases = include_str!("functions.mo");
    let (mut text, mut declarations) = (cases.to_owned(), String::new());
    for case in cases.lines().filter_map(|line| line.strip_prefix("  function case_")) {
        let body = format!("while x > 1e9 loop end while; z := Cases.case_{case}(x, y);");
        writeln!(text, "function kept_{case} extends Cases.Case; algorithm {body} end kept_{case};").unwrap();
        writeln!(declarations, "Real {case}0 = kept_{case}(0.7 + sin(time), 1.3 - time), {case}1 = der({case}0);")
            .unwrap();
    }
    Simulator::new(&format!("{text} model M {declarations} annotation(experiment(StopTime = 0.1)); end M;"))
        .assert_like_simulate("", 1e-9);
}

#[cfg(feature = "simulate")]
#[test]
fn tables_and_random_numbers_agree_with_the_built_in_ones() {
    let mut text =
        include_str!("externals.mo").to_owned() + "model M import E = Externals; Real r, f, g; Integer state[33], n;\n";
    for (smoothness, extrapolation) in [(1, 1), (2, 2), (3, 2), (4, 3), (6, 1), (1, 3)] {
        let (id, kind) = (format!("{smoothness}{extrapolation}"), format!("{smoothness}, {extrapolation}"));
        write!(
            text,
            "parameter E.Curve c{id} = E.Curve([0, 1; 0.5, 3; 2, 2; 2.5, -1], {kind});
             parameter E.Surface s{id} = E.Surface([0, 0, 1, 3; 0, 1, 5, 2; 2, 4, -1, 3; 3, 0, 2, 8], min(3, {smoothness}), {extrapolation});
             parameter E.Course t{id} = E.Course([0, 1; 0.1, 3; 0.25, 2; 0.4, -1], {kind});
             discrete Real next{id}(start = 0, fixed = true);
             Real area{id}(start = 0, fixed = true);
             Real curve{id} = sum(E.curve(c{id}, k*time, 2, 3) for k in {{-0.7, 1.2, 4.1}});
             Real surface{id} = sum(E.surface(s{id}, k*time, 3.5 - k, 2, 3, 5, 7) for k in {{-0.7, 1.2, 4.1}});
             equation
               when {{time >= pre(next{id}), initial()}} then next{id} = E.next(t{id}, time); end when;
               der(area{id}) = E.course(t{id}, time, next{id}, pre(next{id}));
             public\n"
        )
        .unwrap();
    }
    text += "initial equation r = 0; state = 1:33; f = 0; g = 0; n = 0;
             equation when sample(0.05, 0.1) then
               (r, state) = E.random(pre(state));
               f = sum(E.spectrum({r, 1, 2*r, 3, 0, time}));
               g = sum(E.solve([0, r; 1, 2], {1, time}));
               n = E.hash(String(r, significantDigits = 4, minimumLength = 9) + String(time > 0.5) + String(r, format = \"08.2f\"));
             end when; end M;";
    Simulator::new(&text).assert_like_simulate("", 1e-6);
}

#[cfg(feature = "simulate")]
#[test]
fn the_impure_generator_draws_once_at_the_start() {
    let model = "model M
          parameter Integer id(fixed = false);
          discrete Real hidden, open;
          Integer state[33](start = 1:33, each fixed = true);
        initial equation
          id = Externals.seed(1:33);
        equation
          when {initial(), sample(0.3, 0.3)} then
            hidden = Externals.draw(id);
            (open, state) = Externals.random(pre(state));
          end when;
        end M;";
    let simulator = Simulator::new(&[include_str!("externals.mo"), model].concat());
    let end = simulator.end("");
    assert_eq!(end["hidden"], end["open"]);
    simulator.assert_like_simulate("", 1e-12);
}

#[test]
fn faults_name_the_line_and_text_stays_text() {
    let simulator = Simulator::new(
        r#"function root input Real u; output Real y; algorithm
             while u > 1e9 loop end while; y := sqrt(u);
           end root;
           model M "*/ daec_"
             parameter Real limit = 9, 'daec_ */ ??/' = 2;
             Real y = root('daec_ */ ??/' - time);
             parameter String label = "DAEC_ %s \" µ";
           equation
             assert(time < limit, "%n at " + String(limit));
           end M;"#,
    );
    let printed = simulator.run("").exits(0).stdout;
    assert!(printed.contains("daec_ */ ??/ = 2\n") && printed.contains("label = DAEC_ %s \" µ\n"), "{printed}");
    simulator.run("limit=0.5").exits(1).says("model.dae:9: an assertion fails: %n at 0.5");
    Run::of(assert_cmd::Command::new(simulator.0.path("simulate")).arg("daec_ */ ??/=0.5"))
        .exits(1)
        .says("model.dae:2: `sqrt` is not defined");
}

#[test]
fn a_models_own_c_is_linked_and_can_fail() {
    let simulator = Simulator::new(
        r#"package P
             class Scale extends ExternalObject;
               function constructor input Real k; output Scale it;
                 external "C" it = make(k) annotation(Include = "static void *make(double k) { double *p = malloc(sizeof k); *p = k; return p; }");
               end constructor;
               function destructor input Scale it;
                 external "C" drop(it) annotation(Include = "static void drop(void *p) { free(p); ModelicaMessage(\"dropped\"); }");
               end destructor;
             end Scale;
             function apply input Scale it; input Real u[:]; output Real y[size(u, 1)];
               external "C" scale(it, u, size(u, 1), y) annotation(Include = "static void scale(void *p, const double *u, size_t n, double *y) {
                 if (*(double *)p < 0) ModelicaFormatError(\"%g is negative\", *(double *)p);
                 while (n--) y[n] = *(double *)p * u[n]; }");
             end apply;
             function gauss input Real u; output Real y; external "C" y = erf(u); end gauss;
             model M
               parameter Real k = 3;
               parameter Scale it = Scale(k);
               Real y[2] = apply(it, {time, 2}), z = gauss(time);
             end M;
           end P;"#,
    );
    let end = simulator.end("k=4");
    assert_eq!((end["y[1]"], end["y[2]"], (end["z"] * 1e6).round()), (4.0, 8.0, 842_701.0));
    simulator.run("").exits(0).says("dropped");
    simulator.run("k=-1").exits(1).says("-1 is negative");
}

#[test]
fn an_fmu_is_reproducible_and_says_when_it_has_no_compiler() {
    let folder = Folder::with_model(model("events/thermostat.mo"));
    let build = |arguments: &str, compiler: &str| {
        Run::of(folder.command(&format!("model.dae --emit fmu {arguments}")).env("CC", compiler).env("CFLAGS", "-O0"))
    };
    let has = |file: &str, name: &str| {
        fs::read(folder.path(file)).unwrap().windows(name.len()).any(|it| it == name.as_bytes())
    };
    build("-o first.fmu", "cc").exits(0);
    build("-o second.fmu", "cc").exits(0);
    assert!(fs::read(folder.path("first.fmu")).unwrap() == fs::read(folder.path("second.fmu")).unwrap());
    assert!(has("first.fmu", "binaries/") && has("first.fmu", "sources/buildDescription.xml"));

    assert_ne!(build("-o none.fmu", "no-such-compiler").says("E0642").says("--source-only").status, 0);
    assert!(!folder.path("none.fmu").exists());
    build("-o source.fmu --fmi 2 --source-only", "no-such-compiler").exits(0);
    assert!(!has("source.fmu", "binaries/") && has("source.fmu", "sources/Thermostat_fmi.c"));
    build("", "cc").exits(2).says("-o model.fmu");
    folder.daec("model.dae --fmi 2").exits(2).says("--emit fmu");
}
