// The version of libfuse's low-level API that the daemon is written for.
#pragma once

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>
