add_lane_module(_chain SOURCES bindings.cpp LANE_SOURCES engine.cpp)

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  foreach(isa IN LISTS instruction_sets)
    # GCC would turn the copy of a few lanes into a string move, which is many times as slow.
    target_compile_options(_chain_${isa} PRIVATE -funswitch-loops -fno-tree-loop-distribute-patterns)
    # These passes take compile time, and gain nothing on loops over lanes.
    target_compile_options(_chain_${isa} PRIVATE -fno-tree-vrp -fno-thread-jumps)
  endforeach()
endif()
