// Runs the commands of the manual's guides on a scratch pool.
#pragma once

#include <string>

#include "../mount/fixture.h"

namespace archivefs {

class GuideTest : public MountTest {
 protected:
  // Runs `script` with the functions of guide.sh, on the pool of the README with a file in it.
  // Afterwards that file must still read back from the data disks, and the pool must be healthy.
  void ExpectToPass(const std::string& script) const {
    const Exit exit = Shell("source '" SOURCE_DIR "/tests/reshape_mount/guide.sh'\nmake_pool\n" +
                            script + "\ncheck_pool");
    EXPECT_EQ(exit.code, 0) << exit;
  }
};

}  // namespace archivefs
