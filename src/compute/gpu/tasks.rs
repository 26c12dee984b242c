//! What each shader is told. Each struct matches the `Task` of its shaders, which describe the
//! fields.

/// A task's words, with the addresses first.
pub trait Task {
    /// The number of leading words that are addresses, and so move with the tile.
    const ADDRESSES: usize;

    fn words(&self) -> Vec<u32>;
}

macro_rules! tasks {
    ($($name:ident { $($address:ident),*; $($number:ident: $type:ty),* })*) => {
        $(
            #[derive(Clone, Copy, Default)]
            pub struct $name {
                $(pub $address: usize,)*
                $(pub $number: $type,)*
            }

            impl Task for $name {
                const ADDRESSES: usize = [$(stringify!($address)),*].len();

                fn words(&self) -> Vec<u32> {
                    vec![$(self.$address as u32,)* $(self.$number as u32),*]
                }
            }
        )*

        #[cfg(test)]
        pub const FIELDS: &[(&str, &[&str])] = &[
            $((stringify!($name), &[$(stringify!($address),)* $(stringify!($number)),*])),*
        ];
    };
}

tasks! {
    GatherTask {
        sources, results, indices, origins;
        source_words: usize, result_words: usize, planes: usize, is_unmapped: usize, sign_bit: i32
    }
    NarrowTask {
        sources, results;
        result_words: usize
    }
    CellsTask {
        values, skips, records, pixels, floats, notes, words;
        plane_words: usize, float_words: usize, first_place: usize, places: usize,
        first_record: usize, record_count: usize, word_count: usize
    }
    SampleTask {
        samples, skips, places, rows;
        plane_words: usize, row_words: usize, channels: usize
    }
    CentreTask {
        rows, weights, sums;
        row_words: usize, count: i32
    }
    CorrelateTask {
        rows, products;
        row_words: usize, first_word: usize, end_word: usize, groups: usize
    }
    HgiTask {
        samples, codes, residuals, neighbours, skips, records;
        first_word: usize, end_word: usize, gain_class: usize, plane_words: usize, channels: usize, low: i32, high: i32, encodes: usize
    }
    MagnitudesTask {
        codes, totals;
        plane_words: usize, stream_words: usize, segments: usize
    }
    ScanTask {
        codes, skips, models, slots, words, groups, activities;
        plane_words: usize, first_place: usize, places: usize, group_count: usize, first_model: usize,
        end_model: usize, recirculator_memory: usize
    }
    KltTask {
        samples, components, matrix, means;
        plane_words: usize, channel_count: usize, component_count: usize, is_inverse: usize
    }
    QuantizeTask {
        coefficients, levels, overflow;
        bits: usize, step: usize, dead_zone: usize, first_pull: i32, later_pull: i32, encodes: usize
    }
    DctTask {
        components, coefficients, whole_matrix, last_column_matrix, last_row_matrix;
        width: usize, height: usize, is_inverse: usize
    }
    DenoiseTask {
        plane, noise, weights;
        width: i32, height: i32, stride: i32, left: i32, up: i32, dropped_bits: usize,
        threshold: i32, subtracts: usize
    }
}
