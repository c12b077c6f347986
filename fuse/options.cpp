#include "fuse/options.h"

#include <getopt.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/filesystem/operations.hpp>
#include <span>

#include <sys/mount.h>
#include "base/text.h"

namespace archivefs {
namespace {

// A name that ends in '=' or '-' stands for every option that starts with it.
constexpr auto kOptionsForFuse = std::to_array<std::string_view>(
    {"ro", "rw", "suid", "nosuid", "dev", "nodev", "exec", "noexec", "sync", "async", "atime",
     "noatime", "allow_other", "allow_root", "debug",
     "context=", "fscontext=", "defcontext=", "rootcontext="});

// These options are ignored. They are meant for mount(8) or systemd, ask for what is always on, or
// concern atime.
constexpr auto kOptionsWithoutEffect = std::to_array<std::string_view>(
    {"defaults", "auto",       "noauto",      "user",          "user=",    "users",
     "nouser",   "owner",      "group",       "nofail",        "_netdev",  "comment=",
     "x-",       "X-",         "acl",         "user_xattr",    "nonempty", "default_permissions",
     "relatime", "norelatime", "strictatime", "nostrictatime", "diratime", "nodiratime",
     "lazytime", "nolazytime"});

// mount(8) takes the options of a remount from the mount table, where the kernel shows these too.
constexpr auto kOptionsFromKernel =
    std::to_array<std::string_view>({"user_id=", "group_id=", "seclabel"});

// The options that a remount can change.
struct MountFlag {
  std::string_view set;
  std::string_view clear;
  unsigned long bit = 0;
};
constexpr auto kMountFlags = std::to_array<MountFlag>({{"ro", "rw", MS_RDONLY},
                                                       {"nosuid", "suid", MS_NOSUID},
                                                       {"nodev", "dev", MS_NODEV},
                                                       {"noexec", "exec", MS_NOEXEC},
                                                       {"sync", "async", MS_SYNCHRONOUS},
                                                       {"noatime", "atime", MS_NOATIME}});

bool IsAmong(std::string_view option, std::span<const std::string_view> names) {
  return std::any_of(names.begin(), names.end(), [&](std::string_view name) {
    return name.ends_with('=') || name.ends_with('-') ? option.starts_with(name) : option == name;
  });
}

// Splits at commas, except those in double quotes, which an SELinux context may have.
std::vector<std::string> SplitMountOptions(std::string_view list) {
  std::vector<std::string> options(1);
  bool quoted = false;
  for (const char c : list) {
    if (c == '"') quoted = !quoted;
    if (c == ',' && !quoted) {
      options.emplace_back();
    } else {
      options.back() += c;
    }
  }
  return options;
}

Status AddMountOptions(std::vector<std::string> given, Options& options) {
  const bool remounts = std::erase(given, "remount") > 0;
  if (remounts && options.action == Options::Action::kMount)
    options.action = Options::Action::kRemount;
  for (std::string& option : given) {
    if (option.empty() || IsAmong(option, kOptionsWithoutEffect)) continue;
    if (remounts && IsAmong(option, kOptionsFromKernel)) continue;
    if (!IsAmong(option, kOptionsForFuse)) {
      return Fail(Code::kInvalid, "unknown mount option '{}'; see archivefs --help",
                  Printable(option));
    }
    options.fuse_options.push_back(std::move(option));
  }
  return {};
}

void AddDefaultOptions(Options& options) {
  std::vector<std::string>& all = options.fuse_options;
  if (geteuid() == 0) {
    if (std::find(all.begin(), all.end(), "allow_root") == all.end()) {
      all.insert(all.begin(), "allow_other");
    }
    all.insert(all.begin(), {"suid", "dev"});
  }
  all.insert(all.begin(),
             {"default_permissions", "subtype=archivefs", "fsname=" + options.config.string()});
}

}  // namespace

Result<Options> ParseOptions(int argc, char** argv) {
  constexpr std::array<option, 5> kLongOptions = {{{"foreground", no_argument, nullptr, 'f'},
                                                   {"paths", no_argument, nullptr, 'p'},
                                                   {"help", no_argument, nullptr, 'h'},
                                                   {"version", no_argument, nullptr, 'V'},
                                                   {}}};
  Options options;
  std::vector<std::string> paths;
  std::string mount_options;
  // The leading '-' makes getopt_long return each path in order, as flag 1, even if POSIXLY_CORRECT
  // is set.
  for (int at = optind, flag = 0;
       (flag = getopt_long(argc, argv, "-:fhVo:", kLongOptions.data(), nullptr)) != -1;
       at = optind) {
    if (flag == 'h') return Options{.action = Options::Action::kHelp};
    if (flag == 'V') return Options{.action = Options::Action::kVersion};
    if (flag == ':') return Fail(Code::kInvalid, "-o needs a list of options, such as -o ro");
    if (flag == '?') {
      return Fail(Code::kInvalid, "unknown option '{}'; see archivefs --help", Printable(argv[at]));
    }
    if (flag == 'f') options.foreground = true;
    if (flag == 'p') options.action = Options::Action::kListPaths;
    if (flag == 'o') mount_options.append(optarg).push_back(',');
    if (flag == 1) paths.emplace_back(optarg);
  }
  TRY(AddMountOptions(SplitMountOptions(mount_options), options));
  paths.insert(paths.end(), argv + optind, argv + argc);
  const bool mounts = options.action != Options::Action::kListPaths;
  if (paths.size() != (mounts ? 2 : 1) || paths.front().empty() || paths.back().empty()) {
    return Fail(Code::kInvalid,
                "give a configuration file and {} mount point; see archivefs --help",
                mounts ? "a" : "no");
  }

  boost::system::error_code error;
  options.config = boost::filesystem::absolute(paths[0], error);
  if (error) return Fail(Code::kInvalid, "{}: {}", Printable(paths[0]), error.message());
  if (mounts) options.mount_point = paths[1];
  AddDefaultOptions(options);
  return options;
}

unsigned long MountFlags(const Options& options) {
  unsigned long flags = MS_NOSUID | MS_NODEV;  // As libfuse has it.
  for (const std::string& option : options.fuse_options) {
    for (const MountFlag& flag : kMountFlags) {
      if (option == flag.set) flags |= flag.bit;
      if (option == flag.clear) flags &= ~flag.bit;
    }
  }
  return flags;
}

std::string_view Usage() {
  return R"(Usage: archivefs CONFIG MOUNTPOINT [-f] [-o OPTIONS]
       archivefs --paths CONFIG

Mounts the pool that the file CONFIG describes, and returns once the mount
answers. umount or SIGTERM ends it, and SIGHUP reloads CONFIG. archivectl makes and manages pools.

  -f, --foreground  Stay in the foreground, and log to standard error
  -o OPTIONS        Mount options, separated by commas
  --paths           List the cache directories and the disks, and mount nothing
  -h, --help        Show this help
  -V, --version     Show the version of the program and of its stored format

Mount options:
  ro                Refuse all changes to files
  nosuid, nodev     Ignore setuid bits, or device nodes (the default, except for root)
  noexec            Run no programs from the mount
  sync              Make each write durable before it returns
  allow_other       Let all users in (the default for root)
  allow_root        Let in only root and the user who mounts
  debug             Log each request
  remount           Change ro, nosuid, nodev, noexec or sync on a mounted pool
The usual options of fstab, such as noauto, nofail and relatime, are accepted.
)";
}

}  // namespace archivefs
