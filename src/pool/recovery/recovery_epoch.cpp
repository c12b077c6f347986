#include "pool/recovery/recovery_epoch.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "base/coding.h"
#include "meta/settings.h"

namespace archivefs {
namespace {

constexpr uint64_t kCommitsPerEpoch = uint64_t{1} << 40;
static_assert(RecoveryEpochOf(kCommitsPerEpoch) == 1 && RecoveryEpochOf(kCommitsPerEpoch - 1) == 0);

// These margins skip numbers that the scan cannot see, because they are on absent disks or never
// reached a disk.
constexpr uint64_t kBlobIdMargin = uint64_t{1} << 32;
constexpr uint64_t kBackupNumberMargin = uint64_t{1} << 20;

uint64_t ChainToKeep(GroupId group, const std::vector<BackupChain>& chains,
                     const RecoveryEpochStart& start) {
  const BackupChain& restored_chain = start.restored_chain;
  if (!restored_chain.names.empty() && restored_chain.group == group)
    return restored_chain.names[0].number;
  const auto best = std::ranges::find(chains, group, &BackupChain::group);
  return best == chains.end() ? 0 : best->names[0].number;
}

// Scrub leaves the unknown shards of a group alone while the group has one of these backups.
Status RecordDivergentBackups(Catalog& catalog, const DiskScan& scan) {
  std::string text = TRY(catalog.Setting(kDivergentBackupsSetting)).value_or("");
  const auto backups = scan.Backups();
  for (const auto& entry : UnknownBackups(catalog, scan)) {
    text += fmt::format("{} {} ", Raw(entry.first), backups.at(entry.first).back().number);
  }
  return catalog.NoteSetting(kDivergentBackupsSetting, text);
}

}  // namespace

Result<CommitPoint> LastChange(const Catalog& catalog) {
  const CatalogState& state = catalog.state();
  const std::optional<std::string> restored = TRY(catalog.Setting(kRestoredSetting));
  // Recovery's own commit is the first of its epoch.
  const bool changed_since_recovery = state.important_sequence % kCommitsPerEpoch != 1;
  if (!restored || changed_since_recovery) {
    return CommitPoint{state.sequence, state.committed};
  }
  Decoder in(AsBytes(*restored));
  return CommitPoint{in.Get<uint64_t>(), static_cast<int64_t>(in.Get<uint64_t>())};
}

std::map<GroupId, uint64_t> UnknownBackups(const Catalog& catalog, const DiskScan& scan) {
  std::map<GroupId, uint64_t> unknown;
  const std::vector<DiskGroup>& groups = catalog.disks.groups();
  for (const auto& [group, names] : scan.Backups()) {
    const uint64_t next = Raw(group) < groups.size() ? groups[Raw(group)].next_backup : 0;
    for (const BackupName& name : names) {
      if (name.number < next && name.last <= catalog.state().sequence) continue;
      unknown[group] = std::max(unknown[group], name.last);
    }
  }
  return unknown;
}

Status BeginRecoveryEpoch(Catalog& catalog, const DiskScan& scan, const RecoveryEpochStart& start) {
  const CommitPoint from = TRY(LastChange(catalog));
  TRY(RecordDivergentBackups(catalog, scan));
  uint64_t sequence = std::max(start.highest_sequence, catalog.state().sequence);
  uint64_t blob = std::max(start.highest_blob_id, catalog.state().next_blob);
  for (const auto& [id, disk] : scan.disks()) {
    blob = std::max(blob, disk.highest_blob);
    for (const BackupName& name : disk.backups) sequence = std::max(sequence, name.last);
  }
  TRY(catalog.SkipAhead((RecoveryEpochOf(sequence) + 1) * kCommitsPerEpoch, blob + kBlobIdMargin,
                        static_cast<uint32_t>(start.now.seconds)));
  TRY(catalog.shards.ForgetAttempts());
  // The backups that `disk add` makes are from before it has finished.
  TRY(catalog.NoteSetting(kUnfinishedAddSetting, ""));
  // The restored catalog's record of the backups on each disk is out of date.
  for (uint32_t number = 0; number < catalog.disks.all().size(); ++number) {
    TRY(catalog.disks.Modify(DiskId{number}, [](Disk& disk) { disk.last_backup = 0; }));
  }

  const std::vector<BackupChain> chains = FindChains(scan);
  const auto backups = scan.Backups();
  for (uint32_t number = 0; number < catalog.disks.groups().size(); ++number) {
    TRY(catalog.disks.Modify(GroupId{number}, [&](DiskGroup& group) {
      group.backup_first = group.backup_sequence = 0;
      // A group that is away keeps its number, so that a later chain is noticed when it returns.
      const auto seen = backups.find(group.id);
      if (seen == backups.end()) return;
      const uint64_t newest = seen->second.empty() ? 0 : seen->second.back().number;
      group.next_backup = std::max(group.next_backup, newest) + kBackupNumberMargin;
      group.kept_chain = ChainToKeep(group.id, chains, start);
    }));
  }
  // SetSetting marks a commit as needing a backup only if the value changes. The value therefore
  // ends with the new epoch's number, in case two recoveries go back to the same commit.
  Encoder value;
  value.Put(from.sequence).Put(static_cast<uint64_t>(from.time)).Put(RecoveryEpochOf(sequence) + 1);
  return catalog.SetSetting(kRestoredSetting, value.str());
}

}  // namespace archivefs
