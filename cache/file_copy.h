// Copying between cache directories. Copies stay sparse.
#pragma once

#include "base/env.h"

namespace archivefs {

// Ends the name of the temporary file that ReplaceWithCopy may leave behind in a crash.
inline constexpr char kPartialCopySuffix[] = ".new";

// A long copy is synced in pieces of this size, so that no one sync comes near its deadline.
inline constexpr uint64_t kCopySyncInterval = 32 * kMiB;

// Skips each page of zeros, so the range must hold zeros already.
Status WriteSparsely(File& file, uint64_t offset, Bytes data);

// Makes `to` a copy of `from`, and syncs its contents but not its name.
Status CopyFileTo(File& from, Env& env, const Path& to);

// Like CopyFileTo, but atomic and durable: after a crash `to` is as it was, or the whole copy.
Status ReplaceWithCopy(File& from, Env& env, const Path& to);

Result<bool> SameContents(File& a, File& b);

}  // namespace archivefs
