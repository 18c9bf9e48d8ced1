factord_engine_stage(device
  SOURCES assembly.cc device.cc elimination.cc host_side.cc open.cc placement.cc queue.cc
          resident_factor.cc task_runner.cc walk.cc
  LIBRARIES factord_numeric absl::strings ${CMAKE_DL_LIBS})
# This code only directs the device, so optimizing it further would just slow the build.
target_compile_options(factord_device PRIVATE -O1)
