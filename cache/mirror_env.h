#pragma once

#include <memory>

#include "cache/membership.h"
#include "cache/mirror.h"

namespace archivefs {

// The Env whose operations go to the healthy ones of `members`.
std::unique_ptr<Mirror> MakeMirror(std::unique_ptr<Membership> members);

}  // namespace archivefs
