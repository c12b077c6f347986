#include "fuse/options.h"

#include <getopt.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/filesystem/operations.hpp>
#include <span>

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

Status AddMountOptions(std::string_view list, std::vector<std::string>& out) {
  for (std::string& option : SplitMountOptions(list)) {
    if (option.empty() || IsAmong(option, kOptionsWithoutEffect)) continue;
    if (option == "remount") {
      return Fail(Code::kInvalid, "a pool cannot be remounted; unmount it, and mount it again");
    }
    if (!IsAmong(option, kOptionsForFuse)) {
      return Fail(Code::kInvalid, "unknown mount option '{}'; see archivefs --help",
                  Printable(option));
    }
    out.push_back(std::move(option));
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
    if (flag == 'o') TRY(AddMountOptions(optarg, options.fuse_options));
    if (flag == 1) paths.emplace_back(optarg);
  }
  paths.insert(paths.end(), argv + optind, argv + argc);
  const bool mounts = options.action == Options::Action::kMount;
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

std::string_view Usage() {
  return R"(Usage: archivefs CONFIG MOUNTPOINT [-f] [-o OPTIONS]
       archivefs --paths CONFIG

Mounts the pool that the file CONFIG describes, and returns once the mount
answers. umount or SIGTERM ends it. archivectl makes and manages pools.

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
The usual options of fstab, such as noauto, nofail and relatime, are accepted.
)";
}

}  // namespace archivefs
