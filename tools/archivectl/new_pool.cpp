#include "archivectl/new_pool.h"

#include <algorithm>

#include "archivectl/output.h"
#include "base/text.h"
#include "cache/blob_types.h"
#include "config/edit.h"
#include "config/loader.h"
#include "meta/sqlite/files.h"
#include "placement/shapes.h"
#include "pool/init.h"

namespace archivefs {
namespace {

// The catalog takes about 200 bytes for each file, as docs/internals/performance.md shows. The
// journal grows to the catalog's size, and `compact` makes a copy.
constexpr uint64_t kSsdBytesPerFile = uint64_t{3} * 200;
constexpr uint64_t kAssumedFileSize = 1'000'000;

// The WAL and the reserve file.
constexpr uint64_t kSsdFixedBytes = 192 * kMiB;

// A blob is at most an eighth of the cache, so a smaller cache than this makes blobs smaller.
constexpr uint64_t kLeastUsefulCache = 8 * kMaxBlobSize;

}  // namespace

bool PoolExists(const Config& config) {
  return std::ranges::any_of(config.pool.cache, [](const Path& directory) {
    return static_cast<bool>(Env::Posix().Stat(directory / kCatalogFile));
  });
}

Result<Config> WithDefaultShape(const Config& config, const GivenShape& given) {
  const std::vector<uint64_t> capacities = TRY(MeasureDisks(config));
  const Shape shape = DefaultShape(config, given, capacities);
  if (shape == ShapeOf(config.pool)) return config;
  return ParseConfig(TRY(WithShape(config, shape)), config.file);
}

Result<Config> WithDefaultShape(const Config& config) {
  if (PoolExists(config)) return config;
  return WithDefaultShape(config, TRY(ShapeGivenIn(config)));
}

Json SsdNeedToJson(const Config& config, uint64_t usable_bytes) {
  const uint64_t files = usable_bytes / kAssumedFileSize;
  const uint64_t catalog = kSsdFixedBytes + files * kSsdBytesPerFile;
  // Without `cache_size` the cache takes half of the SSD, and the catalog must fit in the other.
  const uint64_t cache =
      config.pool.cache_size.value_or(std::max(catalog, std::min(kLeastUsefulCache, usable_bytes)));
  return {{"needed_bytes", catalog + cache},
          {"cache_bytes", cache},
          {"catalog_bytes", catalog},
          {"files", files},
          {"bytes_per_file", kSsdBytesPerFile}};
}

Json ShapesToJson(const Config& config, std::span<const uint64_t> capacities) {
  Json shapes = Json::array();
  for (const ShapeFigures& figures : ShapesToCompare(config, capacities)) {
    const Shape& shape = figures.shape;
    shapes.push_back({{"data", shape.data},
                      {"parity", shape.parity},
                      {"group_size", shape.group_size},
                      {"groups", figures.groups},
                      {"usable_bytes", figures.usable_bytes},
                      {"disk_failures_survived", shape.parity},
                      {"disks_woken", figures.largest_group},
                      {"chosen", shape == ShapeOf(config.pool)}});
  }
  return shapes;
}

Result<SpaceInfo> MeasureCacheDisk(const Path& directory) {
  const bool is_absent = Env::Posix().Stat(directory).Is(Code::kNotFound);
  return is_absent && directory.has_relative_path() ? MeasureCacheDisk(directory.parent_path())
                                                    : Env::Posix().Space(directory);
}

void PrintShapes(const Json& result) {
  if (!result.contains("shapes") || result.at("shapes").size() < 2) return;
  TextTable table;
  table.Add({"Shapes", "Data", "Parity", "Group size", "Usable", "Survives", "A read wakes"});
  for (const Json& shape : result.at("shapes")) {
    table.Add({shape.at("chosen") == true ? "this one" : "or",
               std::to_string(NumberAt(shape, "data")), std::to_string(NumberAt(shape, "parity")),
               std::to_string(NumberAt(shape, "group_size")), SizeAt(shape, "usable_bytes"),
               Counted(NumberAt(shape, "disk_failures_survived"), "disk") + " a group",
               "up to " + Counted(NumberAt(shape, "disks_woken"), "disk")});
  }
  Say("");
  table.Print();
  const Json& other = result.at("shapes").at(1);
  Say("To choose another, set data, parity and group_size under [pool], or run");
  Say("`archivectl init --data {} --parity {} --group-size {} --cache DIR DISK...`.",
      NumberAt(other, "data"), NumberAt(other, "parity"), NumberAt(other, "group_size"));
}

void PrintSsdNeed(const Json& result) {
  if (!result.contains("ssd")) return;
  const Json& ssd = result.at("ssd");
  Say("");
  Say("The pool needs an SSD of at least {}:", SizeAt(ssd, "needed_bytes"));
  Say("  {} for the catalog, when full of 1 MB files; each million files take {}",
      SizeAt(ssd, "catalog_bytes"), FormatBytes(1'000'000 * NumberAt(ssd, "bytes_per_file")));
  Say("  {} for the log and the read cache; disks wake when half of that has been written",
      SizeAt(ssd, "cache_bytes"));
  for (const Json& directory : ssd.value("too_small", Json::array())) {
    PrintLine(fmt::format("{} has only {} free.", TextAt(directory, "path"),
                          SizeAt(directory, "free_bytes")),
              Tone::kWarning);
  }
}

}  // namespace archivefs
