#include "pool/group_notices.h"

#include "base/text.h"

namespace archivefs {
namespace {

GroupNotice DescribeNarrowStripes(const Config& config, const DiskGroup& group,
                                  const StripeReport& stripes) {
  const uint32_t least = stripes.least_data.value_or(0);
  GroupNotice notice{
      fmt::format("some data in group {} has a narrower stripe than is configured "
                  "(data = {}, not {}), and so takes more space",
                  Raw(group.id), least, config.pool.data)};
  if (stripes.possible_data <= least) {
    notice.cure = "add a disk to the group and run `archivectl restripe`, or lower `data`";
  } else if (stripes.data_today > least || stripes.stranded_bytes > 0) {
    notice.cure = "archivectl restripe";
  } else {
    notice.cure =
        "make room on the group's fullest disks, or replace them with larger ones, and run "
        "`archivectl restripe`";
  }
  return notice;
}

}  // namespace

std::vector<GroupNotice> FindGroupNotices(const Config& config, const Catalog& catalog,
                                          const DiskGroup& group, const StripeReport& stripes) {
  const uint32_t id = Raw(group.id);
  const std::string retire = fmt::format("archivectl group retire {}", id);
  uint64_t shard_bytes = 0;
  bool is_away = true;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group != group.id) continue;
    shard_bytes += disk.shard_bytes;
    is_away = is_away && disk.out_of_reach();
  }
  if (!group.takes_data()) {
    return {{fmt::format("group {} is retiring, and its disks still hold {}", id,
                         FormatBytes(shard_bytes)),
             fmt::format("it goes on while the pool is mounted; `{}` waits for it", retire)}};
  }
  if (is_away) {
    return {{fmt::format("no disk of group {} can be reached", id),
             fmt::format("if they are lost for good, {}run `{}`",
                         shard_bytes > 0 ? "delete its files and " : "", retire)}};
  }
  if (stripes.possible_data == 0) {
    return {{fmt::format("group {} has too few disks for parity {}, and gets no data", id,
                         config.pool.parity),
             fmt::format("add disks, or run `{}`", retire)}};
  }
  std::vector<GroupNotice> notices;
  if (stripes.least_data.value_or(UINT32_MAX) < config.pool.data)
    notices.push_back(DescribeNarrowStripes(config, group, stripes));
  if (stripes.stranded_bytes > 0) {
    notices.push_back(
        {fmt::format("the disks of group {} are filled unevenly, which costs {} of room", id,
                     FormatBytes(stripes.stranded_bytes)),
         "archivectl restripe"});
  }
  return notices;
}

}  // namespace archivefs
