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

/* Returns the bytes read. It is called by one thread at a time, not always the same one. */
typedef size_t (*hsc_read_at)(void *context, uint64_t offset, void *buffer, size_t size);

struct hsc_array {
    int width, height, channels;
    /* What is decoded at once. The width and height are multiples of 32. */
    int tile_width, tile_height, band_group;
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

/* `context` must outlive the archive. A read of several tiles uses up to `threads` cores. */
struct hsc_archive *hsc_open(hsc_read_at read_at, void *context, uint64_t size, int threads);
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
