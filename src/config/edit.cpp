#include "config/edit.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <vector>

#include "base/text.h"
#include "config/encoding.h"
#include "config/loader.h"
#include "config/paths.h"
#include "config/section.h"
#include "config/spelling.h"
#include "config/toml_editor.h"

namespace archivefs {
namespace {

Result<std::string> PathValue(const Path& path) {
  if (path.empty()) return Fail(Code::kInvalid, "a path is empty; name a directory");
  const std::string text = NormalPath(path).string();
  if (!IsUtf8(text)) {
    return Fail(Code::kInvalid, "the path {} is not UTF-8, as a configuration must be; rename it",
                Quoted(text));
  }
  return TomlString(text);
}

Result<std::string> PathListValue(std::span<const Path> paths) {
  std::vector<std::string> values;
  for (const Path& path : paths) values.push_back(TRY(PathValue(path)));
  return fmt::format("[{}]", fmt::join(values, ", "));
}

Result<toml::table> DocumentOf(const Config& config) {
  toml::table root = TRY(ParseToml(config.text, Printable(config.file.string())));
  const toml::array* disks = root["disk"].as_array();
  if (disks == nullptr || disks->size() != config.disks.size()) {
    return Fail(Code::kInvalid,
                "this configuration was not read from a file, so it has no text to edit");
  }
  return root;
}

const toml::table& DiskTable(const toml::table& root, Slot slot) {
  return *root["disk"][slot].as_table();
}

Result<Slot> SlotNamed(const Config& config, std::string_view name) {
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    if (config.disks[slot].name == name) return slot;
  }
  return Fail(Code::kInvalid, "{}: no disk is named {}; `archivectl status` lists the names",
              Printable(config.file.string()), Quoted(name));
}

std::string NextDiskName(const Config& config, std::vector<std::string> names) {
  for (const DiskConfig& disk : config.disks) names.push_back(disk.name);
  uint64_t highest = config.disks.size();
  for (const std::string& name : names) {
    uint32_t number = 0;
    if (!name.starts_with('d')) continue;
    std::from_chars(name.data() + 1, name.data() + name.size(), number);
    highest = std::max<uint64_t>(highest, number);
  }
  return fmt::format("d{}", highest + 1);
}

std::array<std::pair<std::string_view, uint32_t>, 3> KeysOf(const Shape& shape) {
  return {{{"data", shape.data}, {"parity", shape.parity}, {"group_size", shape.group_size}}};
}

// Returns the edited text, after checking that it parses to the disks, the cache and the shape of
// `intended`.
Result<std::string> FinishEdit(TomlEditor& editor, const toml::table& root,
                               const Config& intended) {
  const PoolConfig& pool = intended.pool;
  Config edited = TRY(ParseConfig(editor.Text(), intended.file));
  if (ShapeOf(edited.pool) != ShapeOf(pool)) {
    const toml::table& table = *root["pool"].as_table();
    for (const auto& [key, value] : KeysOf(ShapeOf(pool))) {
      if (!table.contains(key)) editor.AddKey(table, "cache", key, std::to_string(value));
    }
    edited = TRY(ParseConfig(editor.Text(), intended.file));
  }
  const auto same = [](const DiskConfig& a, const DiskConfig& b) {
    return a.name == b.name && a.path == b.path;
  };
  if (edited.pool.cache != pool.cache || ShapeOf(edited.pool) != ShapeOf(pool) ||
      !std::equal(edited.disks.begin(), edited.disks.end(), intended.disks.begin(),
                  intended.disks.end(), same)) {
    return Fail(Code::kInvalid, "{}: its layout defeats automatic editing; change it by hand",
                Printable(intended.file.string()));
  }
  return edited.text;
}

}  // namespace

Result<std::string> NewConfigText(std::span<const Path> cache, std::span<const Path> disks,
                                  const NewPoolSettings& settings) {
  if (cache.empty() || disks.size() < 2) {
    return Fail(Code::kInvalid, "a pool needs a cache directory and at least 2 disks; name more");
  }
  std::string head = fmt::format(
      "# An archivefs pool. reference/configuration.md in the manual lists every key.\n\n"
      "[pool]\n"
      "cache = {}  # always on; a second directory is a mirror\n",
      TRY(PathListValue(cache)));
  if (settings.cache_size) {
    head += fmt::format("cache_size = {}  # for the log and the read cache\n",
                        TomlString(*settings.cache_size));
  }
  std::string tail = "\n[power]\n";
  if (settings.method) tail += fmt::format("method = \"{}\"\n", ToString(*settings.method));
  tail += "idle = \"10m\"  # an unused group goes to standby after this\n";
  tail +=
      "\n[snapshots]  # how many automatic ones to keep\n"
      "hourly = 24\n"
      "daily = 30\n"
      "monthly = 12\n";
  for (Slot slot = 0; slot < disks.size(); ++slot) {
    tail += fmt::format("\n[[disk]]\nname = \"d{}\"\npath = {}\n", slot + 1,
                        TRY(PathValue(disks[slot])));
  }
  const Path name = "new configuration";
  Config config = TRY(ParseConfig(head + tail, name));
  FillShape(settings.shape, config);
  const PoolConfig& pool = config.pool;
  const std::string shape = fmt::format(
      "data = {}  # data shards in a stripe, at most\n"
      "parity = {}  # disks of each group that may fail\n"
      "group_size = {}  # disks that wake together\n",
      pool.data, pool.parity, pool.group_size);
  return TRY(ParseConfig(head + shape + tail, name)).text;
}

Result<GivenShape> ShapeGivenIn(const Config& config) {
  const toml::table root = TRY(DocumentOf(config));
  GivenShape given;
  if (root["pool"]["data"]) given.data = config.pool.data;
  if (root["pool"]["parity"]) given.parity = config.pool.parity;
  if (root["pool"]["group_size"]) given.group_size = config.pool.group_size;
  return given;
}

Result<std::string> WithShape(const Config& config, const Shape& shape) {
  const toml::table root = TRY(DocumentOf(config));
  const toml::table& table = *root["pool"].as_table();
  TomlEditor editor(config.text);
  for (const auto& [key, value] : KeysOf(shape)) {
    if (const toml::node* node = table.get(key)) {
      editor.Replace(*node, std::to_string(value));
    } else {
      editor.AddKey(table, "cache", key, std::to_string(value));
    }
  }
  Config intended = config;
  SetShape(shape, intended.pool);
  return FinishEdit(editor, root, intended);
}

Result<std::string> WithDiskAdded(const Config& config, const Path& path,
                                  const std::vector<std::string>& other_names) {
  const toml::table root = TRY(DocumentOf(config));
  const std::string name = NextDiskName(config, other_names);
  const std::string value = TRY(PathValue(path));
  TomlEditor editor(config.text);
  editor.AddTable(*root["disk"].as_array(), "disk",
                  {"name = " + TomlString(name), "path = " + value});
  Config intended = config;
  intended.disks.push_back({name, NormalPath(path)});
  return FinishEdit(editor, root, intended);
}

Result<std::string> WithDiskPath(const Config& config, std::string_view name, const Path& path) {
  const toml::table root = TRY(DocumentOf(config));
  const Slot slot = TRY(SlotNamed(config, name));
  TomlEditor editor(config.text);
  editor.Replace(*DiskTable(root, slot).get("path"), TRY(PathValue(path)));
  Config intended = config;
  intended.disks[slot].path = NormalPath(path);
  return FinishEdit(editor, root, intended);
}

Result<std::string> WithoutDisk(const Config& config, std::string_view name) {
  const toml::table root = TRY(DocumentOf(config));
  const Slot slot = TRY(SlotNamed(config, name));
  TomlEditor editor(config.text);
  editor.RemoveTable(DiskTable(root, slot));
  for (Slot later = slot + 1; later < config.disks.size(); ++later) {
    const toml::table& table = DiskTable(root, later);
    if (table.contains("name")) continue;
    editor.AddKey(table, "path", "name", TomlString(config.disks[later].name));
  }
  Config intended = config;
  intended.disks.erase(intended.disks.begin() + static_cast<ptrdiff_t>(slot));
  return FinishEdit(editor, root, intended);
}

Result<std::string> WithCache(const Config& config, std::span<const Path> cache) {
  const toml::table root = TRY(DocumentOf(config));
  TomlEditor editor(config.text);
  editor.Replace(*root["pool"]["cache"].node(), TRY(PathListValue(cache)));
  Config intended = config;
  intended.pool.cache.clear();
  for (const Path& path : cache) intended.pool.cache.push_back(NormalPath(path));
  return FinishEdit(editor, root, intended);
}

}  // namespace archivefs
