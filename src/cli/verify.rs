//! `hsc verify`.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::args::VerifyArgs;
use super::outputs::{SeekableInput, Tally};
use super::session::{Outcome, Session};
use super::verify_results::Verification;
use crate::base::Result;
use crate::disk::without_dots;
use crate::formats::is_one_scene;
use crate::storage::{exists, is_folder, scratch};
use crate::store::audit::Finding;

impl Session {
    pub(super) fn verify(&self, args: &VerifyArgs) -> Outcome {
        let mut run = Verification {
            session: self,
            engine: self.engine()?,
            args,
            results: Vec::new(),
            records: Tally::default(),
            compared: Vec::new(),
        };
        let selector = args.patterns.selector()?;
        let mut in_single_archives = HashSet::new();
        // A tree may be spread over several folders, so a path is lacking only if all of them lack it.
        let mut lacking: Option<BTreeMap<PathBuf, Finding>> = None;
        let mut snapshot = None;
        let mut first_folder = None;
        for path in &args.archives {
            if args.snapshot.is_none() && !is_folder(path) {
                run.check_file(path)?;
                in_single_archives.extend(run.compared.drain(..));
                continue;
            }
            first_folder.get_or_insert(path);
            let checked = run.check_folder(path, &selector)?;
            let findings = checked
                .findings
                .into_iter()
                .map(|finding| (finding.path.clone(), finding));
            let still_lacking = findings.filter(|(path, _)| {
                lacking
                    .as_ref()
                    .is_none_or(|earlier| earlier.contains_key(path))
            });
            lacking = Some(still_lacking.collect());
            snapshot = checked.snapshot;
        }
        let mut unarchived = Vec::new();
        match (&args.against, lacking) {
            (Some(source), Some(lacking)) => {
                let findings = lacking.into_values().map(|finding| (source.join(&finding.path), finding));
                let findings = findings.filter(|(path, _)| !in_single_archives.contains(&without_dots(path)));
                unarchived.extend(findings.map(|(path, finding)| self.report_finding(&path, &finding)));
            }
            (Some(source), None) if args.exact && is_folder(source) && !is_one_scene(source) => self.console.warn(
                source,
                "only the files of the named archives were checked, and not the rest of this folder; \
                 name the archive folder to learn whether all of it can be deleted",
            ),
            _ => {}
        }
        if let Some(folder) = first_folder {
            self.warn_of_unused_patterns(folder, &selector);
        }

        let failures =
            |results: &[Value]| results.iter().filter(|result| result["ok"] != true).count();
        let intact = run.results.len() - failures(&run.results);
        let failed = failures(&run.results) + failures(&unarchived) + run.records.failed;
        let json = json!({
            "verified": intact,
            "failed": failed,
            "archives": run.results,
            "unarchived": unarchived,
            "records": run.records.files,
            "snapshot": snapshot,
        });
        let against = snapshot.map_or_else(String::new, |id| format!("; snapshot {id}"));
        self.console.conclude(
            &json,
            format_args!("{intact} verified, {failed} failed{against}"),
        )?;
        Ok(failed == 0)
    }

    fn report_finding(&self, path: &Path, Finding { why, fails, .. }: &Finding) -> Value {
        match fails {
            true => self
                .console
                .error(format_args!("{}: {why}", path.display())),
            false => self.console.warn(path, why),
        }
        json!({ "source": path.to_string_lossy(), "error": why, "ok": !fails })
    }
}

impl Verification<'_> {
    fn check_file(&mut self, path: &Path) -> Result<()> {
        let seekable = SeekableInput::from(path, scratch::folder())?;
        let source = self.args.against.as_ref().map(|source| {
            let inside = source.join(path.with_extension("").file_name().unwrap_or_default());
            if is_folder(source) && (exists(&inside) || !is_one_scene(source)) {
                inside
            } else {
                source.clone()
            }
        });
        let outcome = self.check(&seekable.path, source.as_deref(), &[], self.args.exact);
        self.note(&seekable.path, outcome)
    }
}
