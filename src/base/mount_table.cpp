#include "base/mount_table.h"

#include <fmt/core.h>
#include <libmount.h>
#include <sys/sysmacros.h>

#include <boost/algorithm/string/replace.hpp>
#include <cstdio>
#include <fstream>
#include <memory>
#include <sstream>

#include "base/check.h"

namespace archivefs {
namespace {

// A kernel that boots without an initramfs gives /dev/root as the source of the root file system.
// libmount then searches for the real device, and may read every disk to find a UUID. So libmount
// is given another spelling of that path, and MountField changes it back.
constexpr std::string_view kDevRoot = "/dev/root";
constexpr std::string_view kRespelledDevRoot = "/dev//root";

using LibmountTable = std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)>;

LibmountTable NewLibmountTable() {
  LibmountTable table(mnt_new_table(), mnt_unref_table);
  CHECK(table != nullptr);
  return table;
}

// The entries belong to `table`.
std::vector<libmnt_fs*> EntriesOf(const LibmountTable& table) {
  const std::unique_ptr<libmnt_iter, decltype(&mnt_free_iter)> iterator(
      mnt_new_iter(MNT_ITER_FORWARD), mnt_free_iter);
  CHECK(iterator != nullptr);
  std::vector<libmnt_fs*> entries;
  for (libmnt_fs* entry = nullptr; mnt_table_next_fs(table.get(), iterator.get(), &entry) == 0;) {
    entries.push_back(entry);
  }
  return entries;
}

std::string MountField(const char* value) {
  if (value == nullptr) return "";
  return std::string(value == kRespelledDevRoot ? kDevRoot : value);
}

MountEntry ToMountEntry(libmnt_fs* entry) {
  const dev_t number = mnt_fs_get_devno(entry);
  // mnt_fs_get_options would merge the "ro" or "rw" of the two lists. Mount records store the lists
  // as the kernel gives them.
  return {.point = MountField(mnt_fs_get_target(entry)),
          .number = fmt::format("{}:{}", major(number), minor(number)),
          .options = MountField(mnt_fs_get_vfs_options(entry)) + "," +
                     MountField(mnt_fs_get_fs_options(entry)),
          .type = MountField(mnt_fs_get_fstype(entry)),
          .source = MountField(mnt_fs_get_source(entry)),
          .root = MountField(mnt_fs_get_root(entry))};
}

}  // namespace

std::vector<MountEntry> ParseMountTable(std::string_view text) {
  std::string input(text);
  boost::replace_all(input, fmt::format(" {} ", kDevRoot), fmt::format(" {} ", kRespelledDevRoot));
  const std::unique_ptr<FILE, int (*)(FILE*)> stream(fmemopen(input.data(), input.size(), "r"),
                                                     fclose);
  const LibmountTable table = NewLibmountTable();
  // Unlike mnt_table_parse_mtab, this adds no options from /run/mount/utab. The file name is empty
  // because libmount would resolve it.
  if (!stream || mnt_table_parse_stream(table.get(), stream.get(), "") != 0) return {};
  std::vector<MountEntry> mounts;
  for (libmnt_fs* entry : EntriesOf(table)) {
    // libmount also accepts the format of fstab, whose entries have no root.
    if (mnt_fs_get_root(entry) != nullptr) mounts.push_back(ToMountEntry(entry));
  }
  return mounts;
}

std::vector<MountEntry> ReadMountTable(const Path& proc) {
  const std::ifstream file((proc / "self/mountinfo").string());
  std::ostringstream text;
  text << file.rdbuf();
  return ParseMountTable(text.str());
}

std::vector<std::string> ReadSwapAreas(const Path& proc) {
  const LibmountTable table = NewLibmountTable();
  if (mnt_table_parse_swaps(table.get(), (proc / "swaps").c_str()) != 0) return {};
  std::vector<std::string> areas;
  for (libmnt_fs* entry : EntriesOf(table)) areas.push_back(MountField(mnt_fs_get_source(entry)));
  return areas;
}

}  // namespace archivefs
