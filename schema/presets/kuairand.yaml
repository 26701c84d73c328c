# KuaiRand-Pure's log, joined with its user and video features.
schema:
  label: is_click
  min_count: 2
  log_bucket: code
  fields:
    time_ms: {type: timestamp, format: epoch_ms, timezone: Asia/Shanghai, derive: [hour]}
    user_id: categorical
    video_id: categorical
    author_id: categorical
    tab: categorical
    video_type: categorical
    upload_type: categorical
    music_type: categorical
    user_active_degree: categorical
    is_video_author: categorical
    tag: {type: multi, separator: ",", max_items: 3}
    duration_ms: numeric
    follow_user_num: numeric
    fans_user_num: numeric
    friend_user_num: numeric
    register_days: numeric
    user_ctr: {type: click_rate, by: [user_id]}
    video_ctr: {type: click_rate, by: [video_id]}
    author_ctr: {type: click_rate, by: [author_id]}
    user_tab_ctr: {type: click_rate, by: [user_id, tab]}
    user_tag_ctr: {type: click_rate, by: [user_id, tag]}
    last_videos: {type: recent_clicks, by: [user_id], of: video_id}
model: {kind: fcn_p, embedding_dim: 8, exp_layers: 1, lin_layers: 1, dropout: 0.1, batch_norm: true}
training: {batch_size: 1024, l2: 0.01}
by_kind:
  fcn_p:
    if_daily: {training: {l2: 0.001, learning_rate: 0.003, max_epochs: 1, validations_per_epoch: 1}}
  logistic: {training: {l2: 1.0e-5, learning_rate: 0.01}}
  fm: {training: {l2: 1.0e-4}}
  afm: {training: {l2: 1.0e-4, learning_rate: 0.01}}
  cin: {training: {l2: 1.0e-4}}
