// What plan, init and `disk add` say about a layout.
#pragma once

#include "control/layout_json.h"

namespace archivefs {

void PrintLayout(const Json& result);

// Says where the disks in the list "added" go. `verb` is "Added" or "Would add".
void PrintAddedDisks(const Json& result, std::string_view verb);

}  // namespace archivefs
