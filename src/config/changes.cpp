#include "config/changes.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/text.h"
#include "config/reload_rules.h"

namespace archivefs {
namespace {

// For each slot of the running configuration that is in use, its slot in the file.
using EntryOfSlot = std::map<Slot, Slot>;

// Matches by path first and then by name, as a mount does.
Result<EntryOfSlot> MatchEntries(const Config& running, const Config& file,
                                 const std::set<Slot>& in_use) {
  EntryOfSlot entries;
  std::set<Slot> taken;
  const auto match = [&](Slot slot, auto key) {
    const auto found = std::ranges::find(file.disks, running.disks[slot].*key, key);
    if (found == file.disks.end() || entries.contains(slot)) return;
    const auto entry = static_cast<Slot>(found - file.disks.begin());
    if (taken.insert(entry).second) entries[slot] = entry;
  };
  for (const Slot slot : in_use) match(slot, &DiskConfig::path);
  for (const Slot slot : in_use) match(slot, &DiskConfig::name);
  for (const Slot slot : in_use) {
    if (entries.contains(slot)) continue;
    const DiskConfig& disk = running.disks[slot];
    return Fail(Code::kInvalid,
                "{0} has no [[disk]] for {1} (at {2}), which is part of the pool. Put it back; to "
                "take a disk out, run `archivectl disk retire {1}`",
                Printable(file.file.string()), disk.name, Printable(disk.path.string()));
  }
  return entries;
}

// Returns `file` with its disks and domains at the indexes that they have in `running`. A domain
// that the file has dropped stays, without limits. So does the entry of a disk that is not in the
// pool. Entries that are new to `running` are left out.
Config AlignWith(const Config& running, const Config& file, const EntryOfSlot& entries) {
  Config aligned = file;
  aligned.domains.clear();
  for (const DomainConfig& domain : running.domains) aligned.domains.push_back({domain.name});
  std::vector<size_t> index_of;
  for (const DomainConfig& domain : file.domains) {
    auto found = std::ranges::find(aligned.domains, domain.name, &DomainConfig::name);
    if (found == aligned.domains.end()) found = aligned.domains.insert(found, domain);
    *found = domain;
    index_of.push_back(static_cast<size_t>(found - aligned.domains.begin()));
  }
  aligned.disks = running.disks;
  for (const auto& [slot, entry] : entries) {
    aligned.disks[slot] = file.disks[entry];
    for (size_t& domain : aligned.disks[slot].domains) domain = index_of[domain];
  }
  return aligned;
}

std::set<size_t> EnclosuresAround(const Config& config, const DiskConfig& disk) {
  std::set<size_t> enclosures;
  for (const size_t index : disk.domains) {
    if (config.domains[index].is_enclosure()) enclosures.insert(index);
  }
  return enclosures;
}

// An enclosure may be off, with its disks unmounted, and only the drivers that stopped them can
// bring them back. So which disks are in which enclosure stays as it is. Their commands may change.
void KeepEnclosures(const Config& running, const Config& file, const std::set<Slot>& in_use,
                    Config& next) {
  for (const Slot slot : in_use) {
    for (const size_t index : running.disks[slot].domains) {
      const DomainConfig& before = running.domains[index];
      if (before.is_enclosure() == next.domains[index].is_enclosure()) continue;
      next.domains[index].power_on = before.power_on;
      next.domains[index].power_off = before.power_off;
    }
  }
  for (const Slot slot : in_use) {
    const DiskConfig& before = running.disks[slot];
    DiskConfig& disk = next.disks[slot];
    if (EnclosuresAround(running, before) != EnclosuresAround(next, disk)) {
      // The limits of the domains that it was to join do not hold yet, so its present ones must.
      disk.domains = before.domains;
      for (const size_t index : before.domains) {
        const DomainConfig& domain = running.domains[index];
        if (std::ranges::count(file.domains, domain.name, &DomainConfig::name) == 0)
          next.domains[index] = domain;
      }
    }
    if (!EnclosuresAround(running, before).empty() &&
        disk.method.value_or(next.power.method) == PowerMethod::kNone) {
      disk.method = before.method.value_or(running.power.method);
    }
  }
}

std::vector<CommandLine> VerbsThatComplete(Reloading how, const Config& from, const Config& to) {
  if (how == Reloading::kNewData) return std::vector<CommandLine>(1, CommandLine(1, "restripe"));
  std::vector<CommandLine> verbs;
  if (how != Reloading::kCacheVerbs) return verbs;
  const auto add = [&](const char* verb, const Config& has, const Config& lacks) {
    for (const Path& path : has.pool.cache) {
      if (std::ranges::count(lacks.pool.cache, path) > 0) continue;
      verbs.push_back({"cache", verb, path.string()});
    }
  };
  add("add", to, from);
  add("remove", from, to);
  return verbs;
}

std::string NameOfKey(const ReloadRule& rule, const Config& config, size_t index) {
  std::string table(rule.table);
  if (rule.table == "disk") table += "." + config.disks[index].name;
  if (rule.table == "domain") table += "." + config.domains[index].name;
  return fmt::format("{}.{}", table, rule.key);
}

// The two configurations are aligned, except that `to` may have more domains.
std::vector<ConfigChange> ListChanges(Config from, const Config& to) {
  while (from.domains.size() < to.domains.size()) {
    from.domains.push_back({to.domains[from.domains.size()].name});
  }
  std::vector<ConfigChange> changes;
  for (const ReloadRule& rule : ReloadRules()) {
    for (size_t index = 0; index < CountTables(to, rule.table); ++index) {
      ConfigChange change{.before = rule.show(from, index), .after = rule.show(to, index)};
      if (change.before == change.after) continue;
      change.key = NameOfKey(rule, from, index);
      change.verbs = VerbsThatComplete(rule.how, from, to);
      changes.push_back(std::move(change));
    }
  }
  return changes;
}

// One command adds them all, because only disks that join together can form a new group.
void ListNewDisks(const Config& file, const EntryOfSlot& entries,
                  std::vector<ConfigChange>& changes) {
  std::set<Slot> in_pool;
  for (const auto& [slot, entry] : entries) in_pool.insert(entry);
  const size_t first = changes.size();
  CommandLine add = {"disk", "add"};
  for (Slot entry = 0; entry < file.disks.size(); ++entry) {
    if (in_pool.contains(entry)) continue;
    const DiskConfig& disk = file.disks[entry];
    add.push_back(disk.path.string());
    changes.push_back({fmt::format("disk.{}.path", disk.name), "unset",
                       fmt::format("\"{}\"", Printable(disk.path.string()))});
  }
  for (size_t i = first; i < changes.size(); ++i) changes[i].verbs.push_back(add);
}

}  // namespace

Result<MergedConfig> MergeConfig(const Config& running, const Config& file,
                                 const std::set<Slot>& in_use) {
  const EntryOfSlot entries = TRY(MatchEntries(running, file, in_use));
  const Config wanted = AlignWith(running, file, entries);
  MergedConfig merged{wanted};
  for (const ReloadRule& rule : ReloadRules()) {
    if (rule.how == Reloading::kLive || rule.how == Reloading::kNewData) continue;
    for (size_t index = 0; index < CountTables(running, rule.table); ++index) {
      rule.copy(merged.config, running, index);
    }
  }
  KeepEnclosures(running, file, in_use, merged.config);
  merged.applied = ListChanges(running, merged.config);
  merged.pending = ListChanges(merged.config, wanted);

  ListNewDisks(file, entries, merged.pending);
  return merged;
}

std::vector<std::string> KeysWithReloadRule() {
  std::vector<std::string> keys;
  for (const ReloadRule& rule : ReloadRules()) {
    keys.push_back(fmt::format("{}.{}", rule.table, rule.key));
  }
  return keys;
}

}  // namespace archivefs
