add_lane_module(_blocks
  SOURCES module.cpp block_factor.cpp border.cpp boundary.cpp fronts.cpp inspect.cpp products.cpp
          symbolic.cpp twisted_factor.cpp
  LANE_SOURCES sweeper.cpp takahashi.cpp)

# For a short build. The headers take longer than most of the sources, so each target is one unit.
list(TRANSFORM instruction_sets PREPEND _blocks_ OUTPUT_VARIABLE lane_targets)
foreach(target _blocks ${lane_targets})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()
