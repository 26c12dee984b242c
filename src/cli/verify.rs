//! `hsc verify`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::console::{error_json, merged};
use super::session::{Outcome, Session};
use crate::api::plumbing::InFile;
use crate::api::{Engine, Error, Result};
use crate::files::archive::open_archive;
use crate::files::open::is_one_scene;
use crate::store::tree::archives_in;
use crate::store::verify::{against_path, find_damage};

impl Session {
    pub(super) fn verify(&self, named: &[PathBuf], against: Option<&Path>) -> Outcome {
        let engine = self.engine()?;
        let mut results = Vec::new();
        for path in named {
            let alone = || vec![(path.clone(), path.file_name().unwrap_or_default().into())];
            for (archive, relative) in if path.is_dir() {
                archives_in(path)?
            } else {
                alone()
            } {
                let source = against.map(|source| {
                    let inside = source.join(relative.with_extension(""));
                    // A folder may be one scene, such as a Zarr store.
                    let is_tree = path.is_dir() || inside.exists() || !is_one_scene(source);
                    if source.is_dir() && is_tree {
                        inside
                    } else {
                        source.to_owned()
                    }
                });
                let mut result = match self.with_bar(&engine, &archive, |engine| {
                    self.verify_one(engine, &archive, source.as_deref())
                }) {
                    Err(Error::Interrupted) => return Err(Error::Interrupted),
                    Err(error) => {
                        self.console.error(&error);
                        merged(json!({ "ok": false }), error_json(&error))
                    }
                    Ok(result) => result,
                };
                result["archive"] = archive.to_string_lossy().into();
                results.push(result);
            }
        }
        let intact = results.iter().filter(|result| result["ok"] == true).count();
        let failed = results.len() - intact;
        self.console.conclude(
            &json!({ "verified": intact, "failed": failed, "archives": results }),
            format_args!("{intact} verified, {failed} failed"),
        )?;
        Ok(failed == 0)
    }

    fn verify_one(&self, engine: &Engine, archive: &Path, source: Option<&Path>) -> Result<Value> {
        if let Some(source) = source {
            let opened = open_archive(engine, archive)?;
            let max_error =
                against_path(&opened, source, &std::env::temp_dir()).in_file(archive)?;
            self.console.say(format_args!(
                "{}: keeps its guarantee; the largest error is {max_error}",
                archive.display()
            ));
            return Ok(json!({ "ok": true, "max_error": max_error }));
        }
        let damage = find_damage(engine, archive)?;
        let tiles: Vec<String> = damage.tiles.iter().map(ToString::to_string).collect();
        let is_intact = damage.structure.is_none() && tiles.is_empty();
        damage.structure.iter().for_each(|flaw| {
            self.console
                .error(format_args!("{}: {flaw}", archive.display()))
        });
        tiles.iter().for_each(|tile| {
            self.console
                .error(format_args!("{}: damaged {tile}", archive.display()))
        });
        if !is_intact {
            let loss = if tiles.is_empty() {
                "every tile that it lists"
            } else {
                "the other tiles"
            };
            self.console.say(format_args!(
                "{}: `hsc decompress --salvage` restores {loss}",
                archive.display()
            ));
        }
        Ok(json!({ "ok": is_intact, "error": damage.structure, "damaged_tiles": tiles }))
    }
}
