// A read-only GDAL driver for hsc archives. All decoding is in the Rust library behind hsc.h.

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <string>
#include <vector>

#include <cpl_multiproc.h>
#include <gdal_pam.h>

#include "hsc.h"

namespace {

constexpr char MAGIC[] = "\x89HSC\r\n\x1a\n";
// Tiles are multiples of 32 pixels, so down to this level an overview's blocks line up with them.
constexpr int COARSEST_OVERVIEW = 5;
constexpr int SMALLEST_OVERVIEW = 64;
constexpr int SIGNED_BYTE = 1;
// Of the tiles that are decoded together, unless one alone is larger.
constexpr double MAX_DECODED_BYTES = 256 << 20;
// The tiles that are asked of a server together.
constexpr int REMOTE_RUN = 64;
constexpr char DEFAULT_TEMPORARY_BYTES[] = "8589934592";

#if GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(3, 7, 0)
constexpr GDALDataType INT8 = GDT_Int8;
#else
constexpr GDALDataType INT8 = GDT_Byte;
#endif
#if GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(3, 5, 0)
constexpr GDALDataType UINT64 = GDT_UInt64;
constexpr GDALDataType INT64 = GDT_Int64;
#else
constexpr GDALDataType UINT64 = GDT_Unknown;
constexpr GDALDataType INT64 = GDT_Unknown;
#endif
constexpr std::array<GDALDataType, 14> TYPES = {GDT_Byte,   INT8,       GDT_UInt16,   GDT_Int16,   GDT_UInt32,
                                                GDT_Int32,  UINT64,     INT64,        GDT_Float32, GDT_Float64,
                                                GDT_CInt16, GDT_CInt32, GDT_CFloat32, GDT_CFloat64};

#ifdef BANDMAP_TYPE
using BandList = BANDMAP_TYPE;
#else
using BandList = int *;
#endif

int shrunk(int size, int level) { return ((size - 1) >> level) + 1; }

// What GDAL_NUM_THREADS says, and otherwise every core.
int threadCount() {
    const int named = int(std::strtol(CPLGetConfigOption("GDAL_NUM_THREADS", "ALL_CPUS"), nullptr, 10));
    return std::clamp(named > 0 ? named : CPLGetNumCPUs(), 1, 1024);
}

// A rectangle of blocks, with both ends included.
struct Blocks {
    int left = 0, top = 0, right = -1, bottom = -1;

    bool has(int column, int row) const { return left <= column && column <= right && top <= row && row <= bottom; }
};

// A run of channels, counted from 0, without its end.
struct Channels {
    int first = 0, end = 0;

    bool has(int channel) const { return first <= channel && channel < end; }

    // The shortest run that has both.
    Channels with(const Channels &other) const {
        if (first >= end || other.first >= other.end) {
            return first < end ? *this : other;
        }
        return {std::min(first, other.first), std::max(end, other.end)};
    }

    Channels within(const Channels &other) const { return {std::max(first, other.first), std::min(end, other.end)}; }
};

// An open archive, shared by a dataset, its overviews and its mask.
class Archive {
  public:
    explicit Archive(std::string name) : path(std::move(name)), file(VSIFOpenExL(path.c_str(), "rb", TRUE)) {
        if (file == nullptr || VSIFSeekL(file, 0, SEEK_END) != 0) {
            CPLError(CE_Failure, CPLE_OpenFailed, "%s: it cannot be opened", path.c_str());
            return;
        }
        const hsc_file source = {readRanges, file, VSIFTellL(file), int(isRemote)};
        const char *limit = CPLGetConfigOption("HSC_TEMPORARY_BYTES", DEFAULT_TEMPORARY_BYTES);
        handle = hsc_open(&source, threads, std::strtoull(limit, nullptr, 10));
        if (handle == nullptr) {
            fail();
        }
    }
    Archive(const Archive &) = delete;
    Archive &operator=(const Archive &) = delete;
    ~Archive() {
        hsc_close(handle);
        if (file != nullptr) {
            VSIFCloseL(file);
        }
    }

    void fail() const { CPLError(CE_Failure, CPLE_AppDefined, "%s: %s", path.c_str(), hsc_error()); }

    hsc_array layout(int array) const {
        hsc_array found{};
        hsc_array_layout(handle, array, &found);
        return found;
    }

    std::string name(int array) const {
        const char *found = hsc_array_name(handle, array);
        return found == nullptr ? "" : found;
    }

    const std::string path;
    VSILFILE *const file;
    const bool isRemote = VSIHasOptimizedReadMultiRange(path.c_str()) != 0;
    const int threads = threadCount();
    hsc_archive *handle = nullptr;

  private:
    static int readRanges(void *context, int count, void **buffers, const uint64_t *offsets, const size_t *sizes) {
        const std::vector<vsi_l_offset> starts(offsets, offsets + count);
        return int(VSIFReadMultiRangeL(count, buffers, starts.data(), sizes, static_cast<VSILFILE *>(context)) == 0);
    }
};

// One array at one level, or with array -1 the list of an archive's arrays.
class Dataset final : public GDALPamDataset {
  public:
    Dataset(std::shared_ptr<Archive> opened, int number, int overview);
    static GDALDataset *open(GDALOpenInfo *info);

  protected:
    CPLErr IRasterIO(GDALRWFlag direction, int x, int y, int width, int height, void *buffer, int bufferWidth,
                     int bufferHeight, GDALDataType type, int count, BandList bands, GSpacing pixelSpace,
                     GSpacing lineSpace, GSpacing bandSpace, GDALRasterIOExtraArg *extra) override {
        expect(x, y, width, height);
        for (int index = 0; index < count; index++) {
            requested = requested.with({bands[index] - 1, bands[index]});
        }
        const CPLErr status =
            GDALPamDataset::IRasterIO(direction, x, y, width, height, buffer, bufferWidth, bufferHeight, type, count,
                                      bands, pixelSpace, lineSpace, bandSpace, extra);
        requested = {};
        return status;
    }

  private:
    friend class Band;
    void describe();
    void addCompanions();
    void expect(int x, int y, int width, int height);
    Channels channelsFor(int channel, bool isHeld) const;
    Blocks runFrom(int column, int row, const Channels &channels) const;
    bool decode(const Blocks &run, const Channels &channels);
    bool ensureDecoded(int column, int row, int channel);

    std::shared_ptr<Archive> archive;
    const int array;
    const int level;
    hsc_array layout{};
    std::vector<std::unique_ptr<Dataset>> overviews;
    std::unique_ptr<Dataset> mask;
    // The blocks of the latest request, which are worth decoding together.
    Blocks wanted;
    // The bands of a request to the whole dataset, while it lasts.
    Channels requested;
    // The latest tiles, so that each band finds them even if the block cache is too small for them all.
    std::vector<GByte> samples;
    Blocks held;
    hsc_region decoded{};
    // The channels that have been taken from those tiles. The next tiles will probably be asked for the same.
    Channels used;
};

class Band final : public GDALPamRasterBand {
  public:
    Band(Dataset *parent, int number) : owner(parent) {
        poDS = parent;
        nBand = number;
        eDataType = TYPES.at(static_cast<size_t>(owner->layout.sample_type));
        nBlockXSize = owner->layout.tile_width >> owner->level;
        nBlockYSize = owner->layout.tile_height >> owner->level;
    }

    int GetOverviewCount() override {
        return owner->overviews.empty() ? GDALPamRasterBand::GetOverviewCount() : int(owner->overviews.size());
    }

    GDALRasterBand *GetOverview(int index) override {
        const bool isOurs = index >= 0 && index < int(owner->overviews.size());
        return isOurs ? owner->overviews[size_t(index)]->GetRasterBand(nBand) : GDALPamRasterBand::GetOverview(index);
    }

    int GetMaskFlags() override {
        if (!owner->mask) {
            return GDALPamRasterBand::GetMaskFlags();
        }
        return owner->mask->GetRasterCount() == 1 ? GMF_PER_DATASET : 0;
    }

    GDALRasterBand *GetMaskBand() override {
        if (!owner->mask) {
            return GDALPamRasterBand::GetMaskBand();
        }
        return owner->mask->GetRasterBand(std::min(nBand, owner->mask->GetRasterCount()));
    }

  protected:
    // GDAL asks for one block at a time, so this is where the driver learns which will follow.
    CPLErr IRasterIO(GDALRWFlag direction, int x, int y, int width, int height, void *buffer, int bufferWidth,
                     int bufferHeight, GDALDataType type, GSpacing pixelSpace, GSpacing lineSpace,
                     GDALRasterIOExtraArg *extra) override {
        owner->expect(x, y, width, height);
        return GDALPamRasterBand::IRasterIO(direction, x, y, width, height, buffer, bufferWidth, bufferHeight, type,
                                            pixelSpace, lineSpace, extra);
    }

    CPLErr IReadBlock(int column, int row, void *block) override {
        if (!owner->ensureDecoded(column, row, nBand - 1)) {
            return CE_Failure;
        }
        copyOut(column, row, block);
        return CE_None;
    }

  private:
    void copyOut(int column, int row, void *block) const {
        const hsc_region &region = owner->decoded;
        const auto sample = size_t(GDALGetDataTypeSizeBytes(eDataType));
        const auto width = size_t(shrunk(region.width, owner->level));
        const auto height = size_t(shrunk(region.height, owner->level));
        const size_t left = size_t(column - owner->held.left) * size_t(nBlockXSize);
        const size_t top = size_t(row - owner->held.top) * size_t(nBlockYSize);
        const GByte *plane = owner->samples.data() + size_t(nBand - 1 - region.first_channel) * height * width * sample;
        for (size_t y = 0; y < std::min(size_t(nBlockYSize), height - top); y++) {
            std::memcpy(static_cast<GByte *>(block) + y * size_t(nBlockXSize) * sample,
                        plane + ((top + y) * width + left) * sample,
                        std::min(size_t(nBlockXSize), width - left) * sample);
        }
    }

    Dataset *const owner;
};

Dataset::Dataset(std::shared_ptr<Archive> opened, int number, int overview)
    : archive(std::move(opened)), array(number), level(overview) {
    // The archive's description is the only one: nothing is kept in a file beside it.
    nPamFlags |= GPF_NOSAVE;
    if (array < 0) {
        return;
    }
    layout = archive->layout(array);
    nRasterXSize = shrunk(layout.width, level);
    nRasterYSize = shrunk(layout.height, level);
    for (int band = 1; band <= layout.channels; band++) {
        SetBand(band, new Band(this, band));
    }
    describe();
    // Copies then go tile by tile, not band by band.
    SetMetadataItem("INTERLEAVE", layout.band_group > 1 ? "PIXEL" : "BAND", "IMAGE_STRUCTURE");
    for (int band = 1; band <= nBands && layout.sample_type == SIGNED_BYTE && INT8 == GDT_Byte; band++) {
        GetRasterBand(band)->SetMetadataItem("PIXELTYPE", "SIGNEDBYTE", "IMAGE_STRUCTURE");
    }
    if (level == 0 && layout.is_mask == 0) {
        addCompanions();
    }
}

void Dataset::describe() {
    const char *text = hsc_array_description(archive->handle, array);
    const CPLXMLTreeCloser tree(text == nullptr ? nullptr : CPLParseXMLString(text));
    if (!tree) {
        return;
    }
    // The archive's description applies even where the user has turned .aux.xml files off.
    const CPLConfigOptionSetter enabled("GDAL_PAM_ENABLED", "YES", false);
    PamInitialize();
    XMLInit(tree.get(), nullptr);
    for (const CPLXMLNode *node = tree->psChild; node != nullptr; node = node->psNext) {
        if (node->eType == CXT_Element && EQUAL(node->pszValue, "Document")) {
            SetMetadata(CPLStringList().AddString(CPLGetXMLValue(node, "", "")).List(),
                        CPLGetXMLValue(node, "domain", ""));
        }
    }
}

void Dataset::addCompanions() {
    for (int overview = 1; layout.has_levels != 0 && overview <= COARSEST_OVERVIEW &&
                           shrunk(std::max(layout.width, layout.height), overview) >= SMALLEST_OVERVIEW;
         overview++) {
        overviews.push_back(std::make_unique<Dataset>(archive, array, overview));
    }
    if (array == 0 && hsc_array_count(archive->handle) > 1 && archive->layout(1).is_mask != 0) {
        mask = std::make_unique<Dataset>(archive, 1, 0);
    }
}

void Dataset::expect(int x, int y, int width, int height) {
    const int blockWidth = layout.tile_width >> level;
    const int blockHeight = layout.tile_height >> level;
    const Blocks asked = {x / blockWidth, y / blockHeight, (x + width - 1) / blockWidth,
                          (y + height - 1) / blockHeight};
    // GDAL cuts a dataset's request into one for each band and block, which say nothing new.
    if (requested.end == 0 || !wanted.has(asked.left, asked.top)) {
        wanted = asked;
    }
}

// The channels that are worth decoding with this one. `isHeld` says that its tile is held without it.
Channels Dataset::channelsFor(int channel, bool isHeld) const {
    const int first = channel - channel % layout.band_group;
    const Channels group = {first, std::min(first + layout.band_group, layout.channels)};
    Channels channels = {channel, channel + 1};
    if (isHeld) {
        // The program goes through the bands of one place, and the rest of the cut costs no more decoding.
        channels.first -= (channel - first) % layout.cut;
        channels.end = channels.first + layout.cut;
    }
    // A request to the dataset names its bands, so nothing need be guessed.
    return channels.with((requested.has(channel) ? requested : used).within(group)).within(group);
}

// The wanted blocks from this one on, a few for each thread.
Blocks Dataset::runFrom(int column, int row, const Channels &channels) const {
    // GDAL goes through all the bands of one block before the next, so a run of one band group would be lost.
    const bool hasOtherGroups = requested.end > 0 && (requested.first < channels.first || requested.end > channels.end);
    if (hasOtherGroups || !wanted.has(column, row)) {
        return {column, row, column, row};
    }
    const double tileBytes = double(layout.tile_width >> level) * (layout.tile_height >> level) *
                             (channels.end - channels.first) *
                             GDALGetDataTypeSizeBytes(TYPES.at(size_t(layout.sample_type)));
    const int longest = std::max(4 * archive->threads, archive->isRemote ? REMOTE_RUN : 1);
    const int count = int(std::clamp(MAX_DECODED_BYTES / tileBytes, 1.0, double(longest)));
    const int across = std::min(count, wanted.right + 1 - column);
    const int down = column == wanted.left ? std::min(count / across, wanted.bottom + 1 - row) : 1;
    return {column, row, column + across - 1, row + down - 1};
}

bool Dataset::decode(const Blocks &run, const Channels &channels) {
    const int x = run.left * layout.tile_width;
    const int y = run.top * layout.tile_height;
    const int width = int(std::min<GIntBig>(GIntBig(run.right + 1) * layout.tile_width, layout.width) - x);
    const int height = int(std::min<GIntBig>(GIntBig(run.bottom + 1) * layout.tile_height, layout.height) - y);
    decoded = {array, x, y, width, height, channels.first, channels.end - channels.first, level};
    held = {};
    samples.resize(size_t(shrunk(width, level)) * size_t(shrunk(height, level)) * size_t(decoded.channels) *
                   size_t(GDALGetDataTypeSizeBytes(GetRasterBand(1)->GetRasterDataType())));
    CPLDebug("HSC", "decoding %d tiles from %d,%d, level %d, channels %d-%d",
             (run.right + 1 - run.left) * (run.bottom + 1 - run.top), x, y, level, channels.first + 1, channels.end);
    if (hsc_read(archive->handle, &decoded, samples.data(), samples.size()) == 0) {
        return false;
    }
    held = run;
    return true;
}

bool Dataset::ensureDecoded(int column, int row, int channel) {
    const Channels own = {channel, channel + 1};
    const bool isHeld = held.has(column, row);
    if (isHeld && Channels{decoded.first_channel, decoded.first_channel + decoded.channels}.has(channel)) {
        used = used.with(own);
        return true;
    }
    try {
        const Channels channels = channelsFor(channel, isHeld);
        used = isHeld ? used.with(own) : own;
        // The damage may be in another tile of the run, or in a later cut.
        if (decode(runFrom(column, row, channels), channels) || decode({column, row, column, row}, own)) {
            return true;
        }
        archive->fail();
    } catch (const std::bad_alloc &) {
        CPLError(CE_Failure, CPLE_OutOfMemory, "%s: there is no memory for a tile", archive->path.c_str());
    }
    return false;
}

int identify(GDALOpenInfo *info) {
    const bool hasMagic = info->nHeaderBytes >= 8 && std::memcmp(info->pabyHeader, MAGIC, 8) == 0;
    return int(hasMagic || STARTS_WITH(info->pszFilename, "HSC:\""));
}

// A name is a path, or HSC:"path":array.
GDALDataset *Dataset::open(GDALOpenInfo *info) {
    if (identify(info) == 0) {
        return nullptr;
    }
    std::string path = info->pszFilename;
    std::string wanted;
    if (const size_t end = path.rfind("\":"); STARTS_WITH(path.c_str(), "HSC:\"") && end != std::string::npos) {
        wanted = path.substr(end + 2);
        path = path.substr(5, std::max<size_t>(end, 5) - 5);
    }
    if (info->eAccess == GA_Update) {
        CPLError(CE_Failure, CPLE_NotSupported, "%s: hsc archives are read-only", path.c_str());
        return nullptr;
    }
    const auto archive = std::make_shared<Archive>(path);
    if (archive->handle == nullptr) {
        return nullptr;
    }

    std::vector<int> matches;
    CPLStringList listing;
    for (int array = 0; array < hsc_array_count(archive->handle); array++) {
        const hsc_array layout = archive->layout(array);
        const std::string name = archive->name(array);
        const bool isWanted = wanted.empty() ? layout.is_band == 0 : name == wanted || name == "/" + wanted;
        if (layout.is_mask == 0 && isWanted) {
            matches.push_back(array);
            const std::string key = "SUBDATASET_" + std::to_string(matches.size());
            listing.SetNameValue((key + "_NAME").c_str(),
                                 CPLString().Printf("HSC:\"%s\":%s", path.c_str(), name.c_str()));
            listing.SetNameValue(
                (key + "_DESC").c_str(),
                CPLString().Printf("[%dx%dx%d] %s", layout.channels, layout.height, layout.width, name.c_str()));
        }
    }
    if (matches.empty()) {
        CPLError(CE_Failure, CPLE_OpenFailed, "%s: there is no array '%s'", path.c_str(), wanted.c_str());
        return nullptr;
    }

    if (matches.size() == 1 && TYPES.at(size_t(archive->layout(matches[0]).sample_type)) == GDT_Unknown) {
        CPLError(CE_Failure, CPLE_NotSupported, "%s: 64-bit integers need GDAL 3.5 or later", path.c_str());
        return nullptr;
    }
    auto dataset = std::make_unique<Dataset>(archive, matches.size() == 1 ? matches[0] : -1, 0);
    if (matches.size() > 1) {
        dataset->GDALDataset::SetMetadata(listing.List(), "SUBDATASETS");
    }
    dataset->SetDescription(info->pszFilename);
    dataset->SetPhysicalFilename(path.c_str());
    return dataset.release();
}

} // namespace

extern "C" __attribute__((visibility("default"))) void GDALRegister_HSC() {
    if (!GDAL_CHECK_VERSION("the HSC driver") || GDALGetDriverByName("HSC") != nullptr) {
        return;
    }
    auto driver = std::make_unique<GDALDriver>();
    driver->SetDescription("HSC");
    driver->SetMetadataItem(GDAL_DMD_LONGNAME, "hsc hyperspectral archive");
    driver->SetMetadataItem(GDAL_DMD_EXTENSION, "hsc");
    driver->SetMetadataItem(GDAL_DCAP_RASTER, "YES");
    driver->SetMetadataItem(GDAL_DCAP_VIRTUALIO, "YES");
    driver->SetMetadataItem(GDAL_DMD_SUBDATASETS, "YES");
    driver->pfnIdentify = identify;
    driver->pfnOpen = Dataset::open;
    GetGDALDriverManager()->RegisterDriver(driver.release());
}
