// A read-only GDAL driver for hsc archives. All decoding is in the Rust library behind hsc.h.

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <string>
#include <vector>

#include <gdal_pam.h>

#include "hsc.h"

namespace {

constexpr char MAGIC[] = "\x89HSC\r\n\x1a\n";
// Tiles are multiples of 32 pixels, so down to this level an overview's blocks line up with them.
constexpr int COARSEST_OVERVIEW = 5;
constexpr int SMALLEST_OVERVIEW = 64;
constexpr int SIGNED_BYTE = 1;

#if GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(3, 7, 0)
constexpr GDALDataType INT8 = GDT_Int8;
#else
constexpr GDALDataType INT8 = GDT_Byte;
#endif
constexpr std::array<GDALDataType, 14> TYPES = {GDT_Byte,   INT8,       GDT_UInt16,   GDT_Int16,   GDT_UInt32,
                                                GDT_Int32,  GDT_UInt64, GDT_Int64,    GDT_Float32, GDT_Float64,
                                                GDT_CInt16, GDT_CInt32, GDT_CFloat32, GDT_CFloat64};

int shrunk(int size, int level) { return ((size - 1) >> level) + 1; }

// An open archive, shared by a dataset, its overviews and its mask.
class Archive {
  public:
    explicit Archive(std::string name) : path(std::move(name)), file(VSIFOpenExL(path.c_str(), "rb", TRUE)) {
        if (file == nullptr || VSIFSeekL(file, 0, SEEK_END) != 0) {
            CPLError(CE_Failure, CPLE_OpenFailed, "%s: it cannot be opened", path.c_str());
        } else if ((handle = hsc_open(readAt, file, VSIFTellL(file))) == nullptr) {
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
    hsc_archive *handle = nullptr;

  private:
    static size_t readAt(void *context, uint64_t offset, void *buffer, size_t size) {
        auto *from = static_cast<VSILFILE *>(context);
        return VSIFSeekL(from, offset, SEEK_SET) == 0 ? VSIFReadL(buffer, 1, size, from) : 0;
    }
};

// One array at one level, or with array -1 the list of an archive's arrays.
class Dataset final : public GDALPamDataset {
  public:
    Dataset(std::shared_ptr<Archive> opened, int number, int overview);
    static GDALDataset *open(GDALOpenInfo *info);

  private:
    friend class Band;
    void describe();
    void addCompanions();
    bool decode(int column, int row, int group);

    std::shared_ptr<Archive> archive;
    const int array;
    const int level;
    hsc_array layout{};
    std::vector<std::unique_ptr<Dataset>> overviews;
    std::unique_ptr<Dataset> mask;
    // The latest tile, so that each band finds it even if the block cache is too small for them all.
    std::vector<GByte> tile;
    hsc_region decoded{};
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
    // A tile holds a whole band group, so the other bands' blocks go into the cache at once.
    CPLErr IReadBlock(int column, int row, void *block) override {
        if (!owner->decode(column, row, (nBand - 1) / owner->layout.band_group)) {
            return CE_Failure;
        }
        copyOut(nBand, block);
        const hsc_region region = owner->decoded;
        if (GIntBig(owner->tile.size()) > GDALGetCacheMax64() / 2) {
            return CE_None;
        }
        for (int number = region.first_channel + 1; number <= region.first_channel + region.channels; number++) {
            auto *other = static_cast<Band *>(owner->GetRasterBand(number));
            GDALRasterBlock *cached = other == this ? nullptr : other->TryGetLockedBlockRef(column, row);
            if (other != this && cached == nullptr) {
                cached = other->GetLockedBlockRef(column, row, TRUE);
                if (cached != nullptr) {
                    copyOut(number, cached->GetDataRef());
                }
            }
            if (cached != nullptr) {
                cached->DropLock();
            }
        }
        return CE_None;
    }

  private:
    void copyOut(int number, void *block) const {
        const hsc_region &region = owner->decoded;
        const auto sample = size_t(GDALGetDataTypeSizeBytes(eDataType));
        const size_t line = size_t(shrunk(region.width, owner->level)) * sample;
        const auto lines = size_t(shrunk(region.height, owner->level));
        const GByte *plane = owner->tile.data() + size_t(number - 1 - region.first_channel) * lines * line;
        for (size_t y = 0; y < lines; y++) {
            std::memcpy(static_cast<GByte *>(block) + y * size_t(nBlockXSize) * sample, plane + y * line, line);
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

bool Dataset::decode(int column, int row, int group) {
    const int x = column * layout.tile_width;
    const int y = row * layout.tile_height;
    const int first = group * layout.band_group;
    if (decoded.channels > 0 && decoded.x == x && decoded.y == y && decoded.first_channel == first) {
        return true;
    }
    const hsc_region region = {array,
                               x,
                               y,
                               std::min(layout.tile_width, layout.width - x),
                               std::min(layout.tile_height, layout.height - y),
                               first,
                               std::min(layout.band_group, layout.channels - first),
                               level};
    decoded = {};
    try {
        tile.resize(size_t(shrunk(region.width, level)) * size_t(shrunk(region.height, level)) *
                    size_t(region.channels) * size_t(GDALGetDataTypeSizeBytes(GetRasterBand(1)->GetRasterDataType())));
    } catch (const std::bad_alloc &) {
        CPLError(CE_Failure, CPLE_OutOfMemory, "%s: there is no memory for a tile", archive->path.c_str());
        return false;
    }
    CPLDebug("HSC", "decoding the tile at %d,%d, level %d, from channel %d", x, y, level, first + 1);
    if (hsc_read(archive->handle, &region, tile.data(), tile.size()) == 0) {
        archive->fail();
        return false;
    }
    decoded = region;
    return true;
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
        if (layout.is_mask == 0 && (wanted.empty() || name == wanted || name == "/" + wanted)) {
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
