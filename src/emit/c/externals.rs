//! Calls of external functions (specification 12.9): those of the standard library go to daec's own C, and a model's
//! own are linked as their annotations say.

use std::fmt::Write as _;

use super::functions::Writer;
use super::text::{joined, literal, shielded};
use crate::diagnostic::Span;
use crate::function::{Call, Foreign, native};
use crate::typed::{Base, Builtin, ExprKind, External};

/// What the external functions of a model need.
#[derive(Debug, Default)]
pub struct Linkage {
    /// The text of the `Include` annotations, and the prototypes of the functions that have none.
    pub includes: Vec<String>,
    pub include_directories: Vec<String>,
    pub libraries: Vec<String>,
    pub library_directories: Vec<String>,
    pub has_objects: bool,
    /// The built-in functions that are called, and have no C.
    pub missing: Vec<(String, Span)>,
}

fn add_new(list: &mut Vec<String>, item: &str) {
    if !list.iter().any(|known| known == item) {
        list.push(item.into());
    }
}

/// The C for a function of the standard library, in which `$k` is argument k.
fn template(symbol: &str) -> Option<&'static str> {
    Some(match symbol.strip_prefix("ModelicaStandardTables_Combi").unwrap_or(symbol) {
        "TimeTable_getValue" => "daec_in_time(m, $0, 0, $1, (double[5]){$2, $3, $4})",
        "TimeTable_getDerValue" => "daec_in_time(m, $0, 1, $1, (double[5]){$2, $3, $4, $5})",
        "TimeTable_getDer2Value" => "daec_in_time(m, $0, 2, $1, (double[5]){$2, $3, $4, $5, $6})",
        "TimeTable_nextTimeEvent" => "daec_table_event($0, $1)",
        "TimeTable_minimumTime" | "Table1D_minimumAbscissa" => "daec_bound($0, 0, 0)",
        "TimeTable_maximumTime" | "Table1D_maximumAbscissa" => "daec_bound($0, 0, 1)",
        "Table1D_getValue" => "daec_curve(m, $0, 0, $1, $2, 0.0, 0.0)",
        "Table1D_getDerValue" => "daec_curve(m, $0, 1, $1, $2, $3, 0.0)",
        "Table1D_getDer2Value" => "daec_curve(m, $0, 2, $1, $2, $3, $4)",
        "Table2D_getValue" => "daec_surface(m, $0, 0, (double[]){$1, $2})",
        "Table2D_getDerValue" => "daec_surface(m, $0, 1, (double[]){$1, $2, $3, $4})",
        "Table2D_getDer2Value" => "daec_surface(m, $0, 2, (double[]){$1, $2, $3, $4, $5, $6})",
        "Table2D_minimumAbscissa" => "$1[0] = daec_bound($0, 0, 0), $1[1] = daec_bound($0, 1, 0)",
        "Table2D_maximumAbscissa" => "$1[0] = daec_bound($0, 0, 1), $1[1] = daec_bound($0, 1, 1)",
        "ModelicaRandom_xorshift64star" => "*$2 = daec_xorshift($0, $1, 2)",
        "ModelicaRandom_xorshift128plus" => "*$2 = daec_xorshift($0, $1, 4)",
        "ModelicaRandom_xorshift1024star" => "*$2 = daec_xorshift($0, $1, 33)",
        "ModelicaRandom_setInternalState_xorshift1024star" => {
            "memcpy(m->run.generator, $0, sizeof m->run.generator), m->run.generator_id = $2"
        }
        "ModelicaRandom_impureRandom_xorshift1024star" => "daec_impure_random(m, $0)",
        "ModelicaRandom_automaticGlobalSeed" => "(int)(((uintptr_t)time(NULL) + 6007u * (uintptr_t)m) % 2147483647u)",
        "ModelicaFFT_kiss_fftr" => "daec_fourier(m, $0, $1, $4, $5)",
        "ModelicaStrings_length" => "(int)strlen($0)",
        "ModelicaStrings_substring" => "daec_substring(m, $0, $1, $2)",
        "ModelicaStrings_compare" => "daec_compare($0, $1, $2)",
        "ModelicaStrings_hashString" => "daec_hash($0)",
        "ModelicaStrings_skipWhiteSpace" => "daec_skip_space($0, $1)",
        "ModelicaInternal_print" => "daec_print(m, $0, $1)",
        "ModelicaInternal_stat" => "daec_file_type($0)",
        "ModelicaInternal_removeFile" | "ModelicaInternal_rmdir" => "remove($0)",
        "ModelicaInternal_fullPathName" => "daec_full_path(m, $0)",
        "ModelicaStreams_closeFile" => "(void)$0",
        "ModelicaIO_writeRealMatrix" => "daec_write_matrix(m, $0, $1, $2, $3, $4, $5)",
        "ModelicaError" => "daec_fail(m, \"%s\", $0)",
        "dgesv" => "*$7 = daec_gauss(*$0, *$1, $2, *$3, $5, *$6)",
        _ => return None,
    })
}

/// Whether C can compute a call: it reaches no function that only daec has built in.
pub fn is_portable(call: &Call) -> bool {
    !call.reaches(&|symbol| native::find(symbol).is_some() && template(symbol).is_none())
}

fn c_type(base: &Base) -> &'static str {
    match base {
        Base::Real => "double",
        Base::String => "const char *",
        Base::Object(_) => "void *",
        _ => "int",
    }
}

fn exported(base: &Base, scalar: &str) -> String {
    match base {
        Base::Real => scalar.into(),
        Base::String => format!("daec_text(m, {scalar})"),
        Base::Object(_) => format!("daec_pointer(m, {scalar})"),
        _ => format!("(int){scalar}"),
    }
}

fn imported(writer: &mut Writer, base: &Base, value: &str) -> String {
    match base {
        Base::Boolean => format!("{value} != 0"),
        Base::String => format!("daec_intern(m, {value})"),
        Base::Object(object) => {
            writer.calls.linkage.has_objects = true;
            let destructor = object.destructor.get().map_or("NULL".into(), |destructor| {
                let body = format!("    {}(m, &DAEC_N(x[0]), NULL);\n", writer.calls.function(destructor));
                writer.calls.define_routine(&destructor.name, &body)
            });
            format!("daec_handle(m, {value}, {destructor})")
        }
        _ => value.into(),
    }
}

/// The statement for a call. Argument k is in the variable `ak`.
pub fn call(writer: &mut Writer, foreign: &Foreign) -> String {
    let External { symbol, arguments: written, result, .. } = &foreign.external;
    let fortran = i32::from(foreign.is_fortran);
    let (mut before, mut after, mut passed, mut types) = (String::new(), String::new(), Vec::new(), Vec::new());
    for (at, ((place, base, output), written)) in foreign.arguments.iter().zip(written).enumerate() {
        let (ty, is_array) = (c_type(base), written.ty.rank > 0);
        let is_size = matches!(written.kind, ExprKind::Builtin(Builtin::Size, _)) && !foreign.is_fortran;
        let is_pointed =
            !is_array && (output.is_some() || foreign.is_fortran) && !(foreign.is_fortran && *base == Base::String);
        let (value, element) = (
            writer.value(*place),
            ["DAEC_DOUBLES", "DAEC_TEXTS", "DAEC_INTS"]
                [["double", "const char *"].iter().position(|&it| it == ty).unwrap_or(2)],
        );
        _ = match is_array {
            true => writeln!(before, "        {ty} *a{at} = daec_export(m, {value}, {element}, {fortran});"),
            false if output.is_some() && matches!(base, Base::Object(_)) => {
                writeln!(before, "        void *a{at} = NULL;")
            }
            false => writeln!(before, "        {ty} a{at} = {};", exported(base, &writer.scalar(*place))),
        };
        _ = write!(after, " (void)a{at};");
        if let Some(output) = *output {
            let statement = if is_array {
                writer.assign(output, &format!("daec_import(m, {value}, a{at}, {element}, {fortran})"))
            } else {
                let scalar = imported(writer, base, &format!("a{at}"));
                writer.assign_scalar(output, &scalar)
            };
            _ = write!(after, "\n        {statement}");
        }
        passed.push(if is_pointed { format!("(&a{at})") } else { format!("a{at}") });
        types.push(if is_array || is_pointed {
            format!("{ty} *")
        } else if is_size {
            "size_t".into()
        } else {
            ty.into()
        });
    }
    let filled = template(symbol).map(|template| {
        passed
            .iter()
            .enumerate()
            .rev()
            .fold(template.to_owned(), |text, (at, argument)| text.replace(&format!("${at}"), argument))
    });
    let invocation = match filled {
        Some(filled) if !filled.contains('$') => filled,
        _ if foreign.native.is_some() => {
            writer.calls.linkage.missing.push((symbol.clone(), foreign.span));
            return format!("daec_fail(m, \"`%s` is not available in generated code\", {});", literal(symbol));
        }
        _ => {
            let name = shielded(&format!("{symbol}{}", if foreign.is_fortran { "_" } else { "" }));
            let returned = result.as_ref().map_or("void", |result| c_type(&result.ty.base));
            let parameters = if types.is_empty() { "void".into() } else { joined(types) };
            link(&mut writer.calls.linkage, &foreign.external, &format!("{returned} {name}({parameters});"));
            writer.is_external = true;
            before.push_str("        daec_enter_external(m);\n");
            format!("{name}({})", joined(passed))
        }
    };
    let statement = match foreign.result.zip(result.as_ref()) {
        Some((place, result)) => {
            let scalar = imported(writer, &result.ty.base, &invocation);
            writer.assign_scalar(place, &scalar)
        }
        None => invocation + ";",
    };
    format!("{{\n{before}        {statement}\n       {after}\n    }}")
}

fn link(linkage: &mut Linkage, external: &External, prototype: &str) {
    for (name, values) in &external.annotations {
        for value in values {
            let path = value.strip_prefix("file://").unwrap_or(value);
            match name.as_str() {
                "Include" => add_new(&mut linkage.includes, &shielded(value)),
                "IncludeDirectory" => add_new(&mut linkage.include_directories, path),
                "Library" => add_new(&mut linkage.libraries, value),
                "LibraryDirectory" => add_new(&mut linkage.library_directories, path),
                _ => {}
            }
        }
    }
    let is_declared = external.annotations.iter().any(|annotation| annotation.0 == "Include");
    if !is_declared {
        add_new(&mut linkage.includes, prototype);
    }
}
