//! Imports point one way.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// From the bottom up, as in `docs/architecture.md`.
const LAYERS: [&str; 16] = [
    "base",
    "compute",
    "codec",
    "offload",
    "archive",
    "pipeline",
    "api",
    "disk",
    "preserve",
    "storage",
    "formats",
    "store",
    "inspect",
    "capi",
    "cli",
    "internals",
];

/// Pairs that the order of the layers would allow: the first must not import the second.
const APART: [(&str, &str); 10] = [
    ("codec", "compute::gpu"),
    ("codec", "compute::accelerator"),
    ("codec::entropy", "compute::kernels::dct"),
    ("codec::entropy", "compute::kernels::hgi"),
    ("codec::entropy", "compute::kernels::klt"),
    ("codec::entropy", "compute::executor"),
    ("capi", "formats"),
    ("capi", "store"),
    ("capi", "inspect"),
    ("cli", "capi"),
];

/// Only the boundary with GDAL may call it.
const FOREIGN: [&str; 2] = ["gdal", "gdal_sys"];

/// Only the code behind the `cloud` feature may use these.
const NETWORK: [&str; 3] = ["object_store", "reqwest", "tokio"];

type Module = Vec<String>;
type Sources = BTreeMap<Module, String>;

fn sources() -> Sources {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut sources = Sources::new();
    for entry in walkdir::WalkDir::new(&root) {
        let path = entry.unwrap().into_path();
        if path.extension().is_some_and(|extension| extension == "rs") {
            let relative = path.strip_prefix(&root).unwrap().with_extension("");
            let names = relative
                .iter()
                .map(|name| name.to_str().unwrap().to_owned());
            let module: Module = names.filter(|name| name != "mod").collect();
            if module != ["lib"] && module != ["main"] {
                sources.insert(module, std::fs::read_to_string(path).unwrap());
            }
        }
    }
    sources
}

/// Every path in the tokens, with each branch of a `use` tree spelled out.
fn paths(tokens: TokenStream, prefix: &[String], found: &mut Vec<Vec<String>>) {
    let mut path = prefix.to_vec();
    let mut colons = 2;
    for token in tokens {
        match token {
            TokenTree::Punct(mark) if mark.as_char() == ':' => {
                colons += 1;
                continue;
            }
            TokenTree::Ident(name) if colons == 2 => path.push(name.to_string()),
            TokenTree::Group(group) if colons == 2 && group.delimiter() == Delimiter::Brace => {
                paths(group.stream(), &std::mem::take(&mut path), found);
            }
            other => {
                found.push(std::mem::replace(&mut path, prefix.to_vec()));
                match other {
                    TokenTree::Ident(name) => path.push(name.to_string()),
                    TokenTree::Group(group) => paths(group.stream(), &[], found),
                    _ => {}
                }
            }
        }
        colons = 0;
    }
    found.push(path);
}

fn paths_in(source: &str) -> Vec<Vec<String>> {
    // In a file's own tests, `super` is the file.
    let (code, tests) = source
        .split_once("#[cfg(test)]\nmod tests")
        .unwrap_or((source, ""));
    let mut found = Vec::new();
    paths(tests.parse().unwrap(), &[], &mut found);
    for path in found
        .iter_mut()
        .filter(|path| path.first().is_some_and(|name| name == "super"))
    {
        path[0] = "self".into();
    }
    paths(code.parse().unwrap(), &[], &mut found);
    found.retain(|path| path.len() > 1);
    found
}

/// The file that a path written in `module` leads to.
fn resolve(sources: &Sources, module: &Module, path: &[String]) -> Option<Module> {
    let mut target = module.clone();
    match path[0].as_str() {
        "crate" => target.clear(),
        "super" => drop(target.pop()),
        "self" => {}
        child => target.push(child.into()),
    }
    if !target.is_empty() && !sources.contains_key(&target) {
        return None;
    }
    for name in &path[1..] {
        match name.as_str() {
            "super" => drop(target.pop()),
            _ if sources.contains_key(&[&target[..], std::slice::from_ref(name)].concat()) => {
                target.push(name.clone())
            }
            _ => break,
        }
    }
    // The crate's root only repeats the interface.
    Some(if target.is_empty() {
        vec!["api".into()]
    } else {
        target
    })
}

fn faults(sources: &Sources) -> BTreeSet<String> {
    let mut faults = BTreeSet::new();
    let mut edges: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    let rank = |module: &Module| {
        LAYERS
            .iter()
            .position(|layer| *layer == module[0])
            .unwrap_or_else(|| panic!("{module:?} is in no layer"))
    };
    let interface = rank(&vec!["api".into()]);
    for (module, source) in sources {
        let from = module.join("::");
        for path in paths_in(source) {
            if FOREIGN.contains(&path[0].as_str()) && module[0] != "formats" {
                faults.insert(format!("{from} calls {}", path[0]));
            }
            if NETWORK.contains(&path[0].as_str()) && !from.starts_with("storage::cloud") {
                faults.insert(format!("{from} calls {}", path[0]));
            }
            let Some(target) = resolve(sources, module, &path).filter(|target| target != module)
            else {
                continue;
            };
            let to = target.join("::");
            if rank(&target) > rank(module)
                || APART
                    .iter()
                    .any(|(a, b)| from.starts_with(a) && to.starts_with(b))
            {
                faults.insert(format!("{from} imports {to}"));
            }
            let is_hidden = (1..interface).contains(&rank(&target));
            if rank(module) > interface && is_hidden && module[0] != "internals" {
                faults.insert(format!("{from} reaches past the interface to {to}"));
            }
            // An edge between files is also one between the folders where their paths part.
            let shared = module
                .iter()
                .zip(&target)
                .take_while(|(a, b)| a == b)
                .count();
            let [a, b] = [module, &target].map(|end| end[..end.len().min(shared + 1)].join("::"));
            let depth = |name: String| format!("{name} (in {})", module[..shared].join("::"));
            edges.entry(depth(a)).or_default().insert(depth(b));
        }
    }
    // What is left once the ends are peeled off, over and over, is on a cycle or leads to one.
    while let Some(end) = edges
        .iter()
        .find(|(_, targets)| targets.iter().all(|target| !edges.contains_key(target)))
    {
        edges.remove(&end.0.clone());
    }
    faults.extend(
        edges
            .keys()
            .map(|name| format!("{name} is on or above a cycle")),
    );
    faults
}

#[test]
fn imports_point_one_way() {
    assert_eq!(faults(&sources()), BTreeSet::new());
}

#[test]
fn each_kind_of_wrong_import_is_noticed() {
    for (module, line, fault) in [
        (
            "compute/executor",
            "use crate::{base::math, codec::tile};",
            "imports codec::tile",
        ),
        (
            "base/math",
            "fn f() { m!(crate::Error::Interrupted) }",
            "imports api",
        ),
        (
            "codec/entropy/huffman",
            "use crate::compute::kernels::dct;",
            "imports compute::kernels::dct",
        ),
        (
            "cli/info",
            "use crate::archive::reader::Reader;",
            "reaches past the interface",
        ),
        ("codec/tile/masks", "use super::head::Head;", "cycle"),
        (
            "compute/kernels/klt",
            "use super::super::gpu::program;",
            "cycle",
        ),
        (
            "codec/tile/head",
            "use crate::compute::gpu::Gpu;",
            "imports compute::gpu",
        ),
        ("store/verify", "use gdal_sys::VSIFree;", "calls gdal_sys"),
        ("store/verify", "use tokio::spawn;", "calls tokio"),
    ] {
        let mut sources = sources();
        let module: Module = module.split('/').map(String::from).collect();
        let source = sources.get_mut(&module).unwrap();
        *source = source.replacen("\n\n", &format!("\n\n{line}\n"), 1);
        assert!(
            faults(&sources).iter().any(|found| found.contains(fault)),
            "{line}"
        );
    }
}
