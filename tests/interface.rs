//! The library's interface beyond `compress`: engines, streams, interleaves, progress and errors.

mod common;

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use common::*;
use hsc::metadata::{Attribute, Band, Domain, Gcp, Group, Nodata, Raster, Scene};
use hsc::{Archive, Engine, Error, Fidelity, Interleave, Options, Progress, Region, Shape, Writer};

const INTERLEAVES: [Interleave; 3] = [Interleave::Bsq, Interleave::Bil, Interleave::Bip];

/// Some rows of a BSQ cube, in another order.
fn reordered(
    cube: &[u16],
    shape: Shape,
    rows: std::ops::Range<usize>,
    interleave: Interleave,
) -> Vec<u16> {
    let mut places = Vec::new();
    for channel in 0..shape.channels {
        for y in rows.clone() {
            places.extend((0..shape.width).map(|x| [channel, y, x]));
        }
    }
    places.sort_by_key(|&[channel, y, x]| match interleave {
        Interleave::Bil => [y, channel, x],
        Interleave::Bip => [y, x, channel],
        _ => [channel, y, x],
    });
    let sample = |[channel, y, x]: [usize; 3]| cube[(channel * shape.height + y) * shape.width + x];
    places.into_iter().map(sample).collect()
}

#[test]
fn every_interleave_gives_the_same_archive_and_reads_back() {
    let shape = shape(340, 330, 8);
    let cube = scene(shape, 1);
    let engine = Engine::default();
    let expected = hsc::compress(&cube, shape, &Options::new()).unwrap();
    let archive = Archive::from_bytes(expected.clone()).unwrap();
    for interleave in INTERLEAVES {
        let given = reordered(&cube, shape, 0..330, interleave);
        let options = Options::new().interleave(interleave);
        assert!(engine.compress(&given, shape, &options).unwrap() == expected);

        let region = Region::new()
            .window(0, 150, 340, 100)
            .interleave(interleave);
        let mut part = vec![0u16; 340 * 100 * 8];
        archive.read_into(&region, &mut part).unwrap();
        assert!(part == reordered(&cube, shape, 150..250, interleave));
        assert!(matches!(
            archive.read_into(&region, &mut part[1..]),
            Err(Error::Invalid(_))
        ));
    }
}

#[test]
fn rows_into_a_stream_or_a_file_give_the_bytes_of_compress() {
    let shape = shape(340, 330, 8);
    let cube = scene(shape, 2);
    let description = Scene::new([Raster::default()]);
    // Strips are then narrower than the rows.
    let engine = Engine::default().with_memory(1);
    let fidelities = [
        Fidelity::MaxError(2.0),
        Fidelity::Psnr(50.0),
        Fidelity::BitsPerSample(1.0),
    ];
    for (fidelity, interleave) in fidelities.into_iter().zip(INTERLEAVES) {
        let options = Options::new().fidelity(fidelity);
        let expected = hsc::compress(&cube, shape, &options).unwrap();
        let options = options.interleave(interleave);
        let write = |mut writer: Writer| {
            let mut asked = Vec::new();
            let fill = |rows: std::ops::Range<usize>, samples: &mut [u16]| {
                samples.copy_from_slice(&reordered(&cube, shape, rows.clone(), interleave));
                asked.extend(rows);
                Ok(())
            };
            writer.write_rows(shape, &options, fill).unwrap();
            assert_eq!(writer.finish().unwrap(), expected.len() as u64);
            assert_eq!(
                asked == Vec::from_iter(0..330),
                fidelity == Fidelity::MaxError(2.0)
            );
        };
        let mut stream = Vec::new();
        write(Writer::new(&engine, &mut stream, &description).unwrap());
        assert!(stream == expected, "{fidelity}");

        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().write_all(b"before").unwrap();
        write(Writer::to_file(&engine, file.as_file(), &description).unwrap());
        assert!(std::fs::read(file.path()).unwrap() == [b"before", &expected[..]].concat());
    }
}

#[test]
fn all_of_the_metadata_comes_back() {
    let mut band = Band::default();
    band.name = "red".into();
    band.nodata = Some(Nodata::Signed(i64::MIN + 1));
    band.scale = Some(1e-4);
    let mut gcp = Gcp::default();
    gcp.position = [1.0, 2.0, 3.0, 4.0, 5.0];
    let mut domain = Domain::default();
    domain.name = "RPC".into();
    domain.items = vec![hsc::metadata::Text(b"NOTE=caf\xe9".to_vec())];
    let mut raster = Raster::default();
    raster.bands = vec![band];
    raster.gcps = vec![gcp];
    raster.metadata = vec![domain];
    raster.crs.wkt = "LOCAL_CS[\"bench\"]".into();
    raster.fwhm = vec![7.5];
    let mut attribute = Attribute::default();
    attribute.values.strings = vec!["2.5".into()];
    let mut group = Group::default();
    group.attributes = vec![attribute];
    let mut description = Scene::new([raster, Raster::default()]);
    description.group = Some(group);

    let mut bytes = Vec::new();
    let mut writer = Writer::new(&Engine::default(), &mut bytes, &description).unwrap();
    let lossy = Options::new().fidelity(Fidelity::MaxError(100.0));
    let refused = [
        writer.write(&[1i64; 4], shape(2, 1, 2), &lossy),
        writer.write(&[1i64; 4], shape(2, 2, 1), &lossy.clone().nodata(1.0)),
    ];
    assert!(
        refused
            .iter()
            .all(|result| matches!(result, Err(Error::Invalid(_))))
    );
    writer
        .write(&[i64::MIN + 1, i64::MIN + 2, 5, 9], shape(2, 2, 1), &lossy)
        .unwrap();
    writer
        .write(&[0.5f32; 6], shape(1, 2, 3), &Options::new())
        .unwrap();
    assert!(
        writer
            .write(&[0u8], shape(1, 1, 1), &Options::new())
            .is_err()
    );
    writer.finish().unwrap();

    let archive = Archive::from_bytes(bytes).unwrap();
    assert_eq!(archive.scene(), &description);
    let back: Vec<i64> = archive.read(&Region::new()).unwrap();
    assert!(back[0] == i64::MIN + 1 && back[1] != back[0]);
    assert_eq!(
        archive.read::<f32>(&Region::new().array(1)).unwrap(),
        [0.5; 6]
    );
    assert!(
        Writer::new(&Engine::default(), io::sink(), &description)
            .unwrap()
            .finish()
            .is_err()
    );
}

#[test]
fn progress_reaches_its_total_and_can_stop_the_work() {
    let shape = shape(700, 330, 8);
    let cube = scene(shape, 3);
    let seen: Arc<Mutex<Vec<Progress>>> = Arc::default();
    let log = seen.clone();
    let watched = Engine::default().with_progress(move |progress| {
        log.lock().unwrap().push(progress);
        ControlFlow::Continue(())
    });
    let bytes = watched.compress(&cube, shape, &Options::new()).unwrap();
    let mut archive = Archive::from_bytes(bytes).unwrap();
    archive.set_engine(&watched);
    archive.verify().unwrap();
    let seen = seen.lock().unwrap();
    let last = seen.last().unwrap();
    assert!(seen.len() > 8 && seen.is_sorted_by_key(|progress| progress.done));
    assert_eq!([last.done, last.total], [2 * cube.len() as u64; 2]);

    let impatient = || {
        watched.with_progress(|progress| {
            if progress.done > 0 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })
    };
    assert!(matches!(
        impatient().compress(&cube, shape, &Options::new()),
        Err(Error::Interrupted)
    ));
    archive.set_engine(&impatient());
    assert!(matches!(
        archive.read::<u16>(&Region::new()),
        Err(Error::Interrupted)
    ));
}

/// Takes a few bytes, then fails.
struct Failing(usize, io::ErrorKind);

impl Write for Failing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len()).ok_or(self.1)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_full_disk_a_failed_write_and_a_failed_read_are_told_apart() {
    let shape = shape(100, 100, 8);
    let cube = scene(shape, 4);
    let description = Scene::new([Raster::default()]);
    let engine = Engine::default();
    let failure = |kind: io::ErrorKind| {
        let mut writer = Writer::new(&engine, Failing(1000, kind), &description).unwrap();
        let error = writer.write(&cube, shape, &Options::new()).unwrap_err();
        assert!(writer.write(&cube, shape, &Options::new()).is_err() && writer.finish().is_err());
        error
    };
    assert!(matches!(
        failure(io::ErrorKind::StorageFull),
        Error::DiskFull(_)
    ));
    assert!(matches!(
        failure(io::ErrorKind::BrokenPipe),
        Error::Write(_)
    ));

    let mut writer = Writer::new(&engine, io::sink(), &description).unwrap();
    let unread = writer.write_rows::<u16>(shape, &Options::new(), |_, _| {
        Err(io::Error::other("bad sector").into())
    });
    assert!(matches!(unread, Err(Error::Io(_))));
    let mut writer = Writer::new(&engine, io::sink(), &description).unwrap();
    let options = Options::new().fidelity(Fidelity::Psnr(200.0));
    assert!(
        !writer
            .write(&cube, shape, &options)
            .unwrap_err()
            .to_string()
            .contains("--")
    );
    let missing = Archive::open("no such.hsc").unwrap_err();
    assert!(
        matches!(missing.cause(), Error::Io(_)) && missing.path().unwrap().ends_with("no such.hsc")
    );
}
