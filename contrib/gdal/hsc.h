/* The C interface to hsc's decoder, as src/capi/ implements it. It exists for the GDAL driver
 * beside it, and the two are always built together.
 *
 * A call that fails returns 0 or NULL, and hsc_error() says why. Returned strings last until the
 * same thread's next call. */
#ifndef HSC_H
#define HSC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct hsc_archive;

struct hsc_file {
    /* Fills each buffer from its offset, and returns whether it could. It is called by one thread at
     * a time, not always the same one. */
    int (*read_ranges)(void *context, int count, void **buffers, const uint64_t *offsets, const size_t *sizes);
    /* It must outlive the archive. */
    void *context;
    uint64_t size;
    /* Whether each read has a long wait. Ranges are then merged, and asked for together. */
    int is_remote;
};

struct hsc_array {
    int width, height, channels;
    /* A tile, which needs no other. The width and height are multiples of 32. */
    int tile_width, tile_height, band_group;
    /* A tile is decoded from its first channel, in steps of this many. */
    int cut;
    /* The identifier in docs/format.md. Half floats are given as float32. */
    int sample_type;
    /* Whether an overview is cheaper to read than the whole. */
    int has_levels;
    /* Whether this is array 0's mask. */
    int is_mask;
    /* Whether this is one band of a stack, which is an array too under the name that it had. */
    int is_band;
};

/* Every 2^level-th pixel of a window, in a run of channels counted from 0. */
struct hsc_region {
    int array;
    int x, y, width, height;
    int first_channel, channels;
    int level;
};

const char *hsc_error(void);

/* A read of several tiles uses up to `threads` cores. Tiles that are decoded more than once are kept in
 * a temporary file of at most `temporary_bytes`. */
struct hsc_archive *hsc_open(const struct hsc_file *file, int threads, uint64_t temporary_bytes);
void hsc_close(struct hsc_archive *archive);

int hsc_array_count(const struct hsc_archive *archive);
int hsc_array_layout(const struct hsc_archive *archive, int array, struct hsc_array *out);
const char *hsc_array_name(const struct hsc_archive *archive, int array);
/* A PAMDataset document. Its Document elements hold the xml: and json: domains as text. */
const char *hsc_array_description(const struct hsc_archive *archive, int array);

/* Channel after channel, row after row. `size` must be exactly the region's. */
int hsc_read(const struct hsc_archive *archive, const struct hsc_region *region, void *buffer, size_t size);

#ifdef __cplusplus
}
#endif

#endif
