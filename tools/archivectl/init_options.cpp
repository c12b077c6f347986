#include "archivectl/init_options.h"

#include <algorithm>
#include <charconv>

#include "archivectl/new_pool.h"
#include "base/text.h"
#include "config/edit.h"
#include "config/loader.h"
#include "config/paths.h"
#include "config/spelling.h"
#include "config/units.h"

namespace archivefs {
namespace {

// The methods that work without further keys.
constexpr std::string_view kPlainMethods = "auto, ata, scsi, scsi-stop, emulated or none";

Result<std::optional<uint32_t>> DiskCountOption(const OptionValues& options, std::string_view name,
                                                uint32_t least, size_t most) {
  if (!options.Has(name)) return std::nullopt;
  const std::string text = options.One(name);
  const char* end = text.data() + text.size();
  uint32_t count = 0;
  const auto [parsed, error] = std::from_chars(text.data(), end, count);
  if (error == std::errc() && parsed == end && count >= least && count <= most) return count;
  return Fail(Code::kInvalid, "{} is {}; for {} disks, give a whole number from {} to {}", name,
              Quoted(text), options.All("DISK").size(), least, most);
}

Result<GivenShape> ShapeOptions(const OptionValues& options) {
  const size_t disks = options.All("DISK").size();
  const size_t widest = std::min<size_t>(disks, kMaxStripeWidth);
  GivenShape given;
  given.data = TRY(DiskCountOption(options, "--data", 1, widest));
  given.parity = TRY(DiskCountOption(options, "--parity", 0, widest - 1));
  given.group_size = TRY(DiskCountOption(options, "--group-size", 1, disks));
  const uint32_t data = given.data.value_or(1);
  const uint32_t parity = given.parity.value_or(1);
  if (data + parity <= std::min<size_t>(widest, given.group_size.value_or(UINT32_MAX)))
    return given;
  std::string limit = fmt::format("there are {}; lower --data or --parity, or add disks", disks);
  if (data + parity > kMaxStripeWidth) {
    limit = fmt::format("may have at most {}; lower --data or --parity", kMaxStripeWidth);
  } else if (data + parity <= disks) {
    limit = fmt::format("--group-size is {}; raise that, or lower --data or --parity",
                        options.One("--group-size"));
  }
  return Fail(Code::kInvalid, "a stripe of {} data + {} parity needs {} disks, but {}", data,
              parity, data + parity, limit);
}

Status CheckCacheSizeOption(const std::string& text, std::span<const Path> cache) {
  const Result<uint64_t> size = ParseSize(text);
  if (!size) return Fail("--cache-size", size.error());
  if (*size < kMinCacheSize) {
    return Fail(Code::kInvalid, "--cache-size is {}; give at least {}", FormatBytes(*size),
                FormatBytes(kMinCacheSize));
  }
  for (const Path& directory : cache) {
    const Result<SpaceInfo> space = MeasureCacheDisk(NormalPath(directory));
    if (!space || *size < space->total) continue;
    return Fail(Code::kInvalid,
                "--cache-size is {}, but the file system of {} has {} in all; give less, and leave "
                "room for the catalog",
                FormatBytes(*size), Printable(directory.string()), FormatBytes(space->total));
  }
  return {};
}

Result<PowerMethod> ParseMethodOption(const std::string& text) {
  const auto found = std::ranges::find(kMethodNames, LowerCase(text));
  if (found == kMethodNames.end()) {
    return Fail(Code::kInvalid, "--power-method {} is unknown; give {}", Quoted(text),
                kPlainMethods);
  }
  const auto method = static_cast<PowerMethod>(found - kMethodNames.begin());
  if (method != PowerMethod::kCommand) return method;
  return Fail(Code::kInvalid,
              "--power-method command needs the commands `up` and `down`; write them under [power] "
              "in a configuration file, and run `archivectl init` alone");
}

}  // namespace

std::vector<Option> InitOptions() {
  return {
      {"--cache", "DIR", "A directory on an always-on disk; repeat it for a mirror", Count::kAny},
      {"--cache-size", "SIZE", "Room for the log and the read cache (default: half of that disk)"},
      {"--data", "N", "The data shards in a stripe"},
      {"--parity", "N", "The parity shards: how many disks of each group may fail"},
      {"--group-size", "N", "How many disks wake together"},
      {"--power-method", "METHOD", fmt::format("How disks are stopped: {}", kPlainMethods)},
      {"DISK", "", "Where a data disk is mounted", Count::kAny}};
}

Result<Config> ConfigFromInitOptions(const OptionValues& options, const Path& file) {
  if (!options.Has("--cache") || !options.Has("DISK")) {
    return Fail(
        Code::kInvalid,
        "give both a cache directory and the disks, as in `archivectl init --cache "
        "/ssd/archive /mnt/d1 /mnt/d2`, or no option at all to go by the configuration file");
  }
  const std::vector<std::string> cache_words = options.All("--cache");
  const std::vector<std::string> disk_words = options.All("DISK");
  if (std::ranges::count(cache_words, "") + std::ranges::count(disk_words, "") > 0) {
    return Fail(Code::kInvalid, "a path is empty");
  }
  const std::vector<Path> cache(cache_words.begin(), cache_words.end());
  const std::vector<Path> disks(disk_words.begin(), disk_words.end());
  NewPoolSettings settings;
  // NewConfigText has the better message for a single disk.
  if (disks.size() > 1) settings.shape = TRY(ShapeOptions(options));
  if (options.Has("--cache-size")) {
    settings.cache_size = options.One("--cache-size");
    TRY(CheckCacheSizeOption(*settings.cache_size, cache));
  }
  if (options.Has("--power-method")) {
    settings.method = TRY(ParseMethodOption(options.One("--power-method")));
  }
  const std::string text = TRY(NewConfigText(cache, disks, settings));
  return WithDefaultShape(TRY(ParseConfig(text, file)), settings.shape);
}

}  // namespace archivefs
