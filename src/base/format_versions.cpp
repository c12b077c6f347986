#include "base/format_versions.h"

namespace archivefs {

FormatVersions CurrentVersions() { return {}; }

}  // namespace archivefs
