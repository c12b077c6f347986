#pragma once

#include "archivectl/command.h"

namespace archivefs {

// Repeats `request` until it is interrupted, and returns the last result. On a terminal `print`
// draws each result over the one before. Elsewhere they follow each other, and with --json each is
// a line. Only an error in the first call is returned. Later errors are shown, because the pool may
// just be between two mounts.
Result<Json> Watch(const Invocation& invocation, const Request& request,
                   void (*print)(const Json&));

}  // namespace archivefs
