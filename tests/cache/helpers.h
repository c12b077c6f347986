// Small steps that the tests of this folder share.
#pragma once

#include <cerrno>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cache/mirror.h"
#include "support/fake_env.h"
#include "support/faults.h"
#include "support/result_matchers.h"

namespace archivefs {

inline constexpr PoolId kTestPool{{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}};
inline constexpr PoolId kOtherPool{{9}};

inline Status PutFile(Env& env, const Path& path, std::string_view contents) {
  const auto file = TRY(env.Open(path, OpenMode::kReplace));
  TRY(file->Write(0, AsBytes(contents)));
  TRY(file->Sync());
  return env.SyncDirectory(path.parent_path());
}

inline std::string Contents(Env& env, const Path& path) { return Must(ReadFile(env, path, kGiB)); }

inline bool Exists(Env& env, const Path& path) { return env.Stat(path).has_value(); }

// Records the calls that change what is stored.
inline FakeEnv::Fault RecordWrites(std::vector<Path>& written) {
  return [&written](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    using Op = FakeEnv::Op;
    for (const Op kind : {Op::kWrite, Op::kTruncate, Op::kAllocate, Op::kRemove, Op::kRename}) {
      if (op == kind) written.push_back(path);
    }
    return std::nullopt;
  };
}

inline Mirror::Options PoolLikeOptions(bool adopt = false) {
  return {.reconcile = {"wal"},
          .adopt_unlabelled = adopt,
          .contents = {"db", "wal", "blobs"},
          .ballast = "ballast"};
}

inline Result<std::unique_ptr<Mirror>> LoadMirror(Env& env, const std::vector<Path>& directories,
                                                  bool adopt = false) {
  return Mirror::Load(env, directories, PoolLikeOptions(adopt));
}

// "+-" if the first of two directories is healthy and the second is not.
inline std::string Health(const Mirror& mirror) {
  std::string health;
  for (const MirrorStatus& status : mirror.Directories()) {
    EXPECT_EQ(status.healthy, status.problem.empty());
    health += status.healthy ? '+' : '-';
  }
  return health;
}

}  // namespace archivefs
