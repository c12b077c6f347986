// What a pool keeps in each cache directory.
#pragma once

#include <functional>
#include <memory>

#include "cache/mirror.h"
#include "config/config.h"

namespace archivefs {

inline constexpr const char* kBlobDirectory = "blobs";
inline constexpr const char* kReserveFile = "reserve";

// Calls Mirror::Load with the list of the files that a pool keeps in a cache directory.
Result<std::unique_ptr<Mirror>> LoadMirror(Env& env, const Config& config, bool adopt_unlabelled,
                                           std::function<void()> on_failure = {},
                                           const MirrorDeadlines& deadlines = {});

}  // namespace archivefs
