//! Imports go one way: a module of `src` uses only those below it in the table of
//! docs/architecture.md, and no two files import each other.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The modules in the first column of the table, from the top down.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(in_checkout("docs/architecture.md")).unwrap();
    let rows = page
        .lines()
        .skip_while(|line| !line.starts_with("| Module"))
        .skip(2);
    let cells = rows.map_while(|row| row.split('|').nth(1));
    cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .map(String::from)
        .collect()
}

/// The Rust files at or below a path, less those that hold only tests.
fn sources(path: PathBuf) -> Vec<PathBuf> {
    if path.ends_with("tests") {
        return Vec::new();
    }
    if path.is_dir() {
        return fs::read_dir(path)
            .unwrap()
            .flat_map(|entry| sources(entry.unwrap().path()))
            .collect();
    }
    let name = path.to_str().unwrap();
    Vec::from_iter((name.ends_with(".rs") && !name.ends_with("tests.rs")).then_some(path))
}

/// A module or an item, by its path from the crate's root.
type Names = Vec<String>;

/// The code of each module, without its tests and its comments.
struct Modules(BTreeMap<Names, String>);

/// The paths of one `use`, with its braces multiplied out.
fn expand(tree: &str) -> Vec<String> {
    let Some((start, group)) = tree.split_once('{') else {
        return Vec::from_iter(tree.split_whitespace().next().map(String::from));
    };
    let mut nesting = 0;
    let is_outer_comma = |character| {
        nesting += i32::from(character == '{') - i32::from(character == '}');
        character == ',' && nesting == 0
    };
    let parts = group
        .trim_end()
        .strip_suffix('}')
        .unwrap()
        .split(is_outer_comma);
    Vec::from_iter(
        parts
            .flat_map(expand)
            .map(|end| format!("{}{end}", start.trim())),
    )
}

/// The paths that code imports, and then the rest of the code.
fn split_imports(code: &str) -> (Vec<String>, String) {
    let mut imports = Vec::new();
    let mut rest = String::new();
    let mut lines = code.lines().map(str::trim);
    while let Some(line) = lines.next() {
        match line
            .split_once("use ")
            .filter(|(start, _)| ["", "pub ", "pub(crate) ", "pub(super) "].contains(start))
        {
            Some((_, tree)) => {
                let mut tree = tree.to_owned();
                while !tree.ends_with(';') {
                    tree += lines.next().unwrap();
                }
                imports.extend(expand(tree.trim_end_matches(';')));
            }
            None => rest.extend([line, "\n"]),
        }
    }
    (imports, rest)
}

impl Modules {
    fn read() -> Self {
        let root = in_checkout("src");
        let module = |file: PathBuf| {
            let relative = file.strip_prefix(&root).unwrap().with_extension("");
            let parts = relative
                .iter()
                .map(|part| part.to_str().unwrap().to_owned());
            let code = fs::read_to_string(&file).unwrap();
            let code = code.split("\nmod tests {").next().unwrap();
            let code = code.split("\n#[test]").next().unwrap().lines();
            let code = code.filter(|line| !line.trim_start().starts_with("//"));
            (
                parts.filter(|part| part != "mod").collect(),
                Vec::from_iter(code).join("\n"),
            )
        };
        Self(sources(root.clone()).into_iter().map(module).collect())
    }

    /// The module that defines what a path names, through any re-exports. A path that leads out of the
    /// crate has none.
    fn resolve(&self, from: &Names, path: &str) -> Option<Names> {
        let mut at = from.clone();
        for (index, name) in path.split("::").enumerate() {
            let child = [&at[..], &[name.to_owned()]].concat();
            match name {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                _ if self.0.contains_key(&child) => at = child,
                _ if index == 0 => return None,
                _ => {
                    let (imports, _) = split_imports(self.0.get(&at)?);
                    return match imports
                        .iter()
                        .find(|path| path.ends_with(&format!("::{name}")))
                    {
                        Some(import) => self.resolve(&at, import),
                        None => Some(at),
                    };
                }
            }
        }
        Some(at)
    }

    /// The modules whose items a module uses. A mere re-export is no use.
    fn used_by(&self, module: &Names) -> BTreeSet<Names> {
        let (imports, rest) = split_imports(&self.0[module]);
        let is_in_path = |character: char| character.is_alphanumeric() || "_:".contains(character);
        let words = Vec::from_iter(rest.split(|character| !is_in_path(character)));
        let names = BTreeSet::from_iter(words.iter().flat_map(|word| word.split(':')));
        let is_used = |path: &&str| {
            let path = path.trim_end_matches("::self");
            !self.0[module].contains("pub use") || names.contains(path.rsplit(':').next().unwrap())
        };
        let paths = imports.iter().map(String::as_str).filter(is_used);
        let paths = paths.chain(words.iter().copied().filter(|word| word.contains("::")));
        let used = paths.filter_map(|path| self.resolve(module, path));
        used.filter(|used| used != module && !used.is_empty())
            .collect()
    }
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    let files = [
        ("a", "pub use self::b::B;"),
        ("a/b", "pub struct B;"),
        (
            "a/c",
            "use super::B;\nuse crate::{d, e::{\nF, G},\n};\nfn x() { super::super::h::y(std::i) }",
        ),
        ("d", ""),
        ("e", ""),
        ("h", ""),
    ];
    let names = |path: &str| Vec::from_iter(path.split('/').map(String::from));
    let modules = Modules(files.map(|(path, code)| (names(path), code.into())).into());
    assert_eq!(
        modules.used_by(&names("a/c")),
        ["a/b", "d", "e", "h"].map(names).into()
    );
    assert_eq!(modules.used_by(&names("a")), [].into());
}

#[test]
fn a_module_imports_only_those_below_it() {
    let layers = layers();
    let modules = Modules::read();
    for module in modules.0.keys() {
        let top = module[0].as_str();
        if ["lib", "main", "testing"].contains(&top) {
            continue;
        }
        let level = layers.iter().position(|layer| layer == top);
        let level = level.unwrap_or_else(|| panic!("the table lacks {top}"));
        for used in modules.used_by(module) {
            let is_allowed = layers[level..].contains(&used[0])
                && (used[0] != "capture" || ["fuzz", "cli", "capture"].contains(&top));
            assert!(is_allowed, "{module:?} imports {used:?}");
        }
    }
}

#[test]
fn no_two_files_import_each_other() {
    let modules = Modules::read();
    let uses = BTreeMap::from_iter(
        modules
            .0
            .keys()
            .map(|module| (module, modules.used_by(module))),
    );
    for (module, used) in &uses {
        for other in used {
            assert!(
                !uses[other].contains(*module),
                "{module:?} and {other:?} import each other"
            );
        }
    }
}
