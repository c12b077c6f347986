#pragma once

namespace archivefs {

// Whether a change makes a backup of the catalog due. Every change is in the next backup either
// way.
enum class Backup {
  kRequired,
  kLazy,  // The change is not worth waking a disk for.
};

}  // namespace archivefs
